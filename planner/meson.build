planner_lib = static_library('harl-planner',
  files(
    'family.cpp', 'planner.cpp', 'regions.cpp',
    'model/load_model.cpp', 'model/machine.cpp', 'model/paper_model.cpp', 'model/workload.cpp',
    'policy/auto.cpp', 'policy/harl.cpp',
    'search/budget.cpp', 'search/round_search.cpp', 'search/rounds.cpp',
  ),
  cpp_args: strict,
  dependencies: runtime)
planner = declare_dependency(link_with: planner_lib, dependencies: runtime)
