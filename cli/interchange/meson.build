interchange_lib = static_library('harl-interchange',
  files(
    'collect.cpp', 'csv.cpp', 'darshan.cpp', 'darshan_counters.cpp', 'filter.cpp', 'fio.cpp',
    'formats.cpp', 'lines.cpp', 'log.cpp', 'mapping.cpp', 'perfetto.cpp', 'source.cpp',
    'stand_ins.cpp', 'store.cpp', 'stored_counters.cpp',
  ),
  cpp_args: strict,
  override_options: joined,
  dependencies: runtime)
interchange = declare_dependency(link_with: interchange_lib, dependencies: runtime)
