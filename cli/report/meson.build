report_lib = static_library('harl-report',
  files('load.cpp', 'markup.cpp', 'page.cpp', 'regions.cpp', 'requests.cpp', 'timeline.cpp'),
  cpp_args: strict,
  override_options: joined,
  dependencies: planner)
report = declare_dependency(link_with: report_lib, dependencies: planner)
