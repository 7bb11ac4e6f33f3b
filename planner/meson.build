planner_lib = static_library('harl-planner',
  files(
    'copying.cpp', 'family.cpp', 'lifting.cpp', 'planner.cpp', 'rebalancing.cpp', 'regions.cpp',
    'model/load_model.cpp', 'model/machine.cpp', 'model/opening.cpp',
    'model/page_cache.cpp', 'model/paper_model.cpp', 'model/shaping.cpp', 'model/traced_time.cpp',
    'model/workload.cpp',
    'policy/auto.cpp', 'policy/balance.cpp', 'policy/harl.cpp', 'policy/lift.cpp',
    'policy/policy.cpp', 'policy/remap.cpp', 'policy/small.cpp',
    'search/budget.cpp', 'search/histogram.cpp', 'search/region_search.cpp',
    'search/round_search.cpp', 'search/rounds.cpp', 'search/territories.cpp',
    'signatures/analyser.cpp', 'signatures/notation.cpp', 'signatures/remapping.cpp',
    'signatures/sequences.cpp', 'signatures/strides.cpp', 'signatures/zones.cpp',
  ),
  cpp_args: strict,
  cpp_pch: common_pch,
  dependencies: runtime)
planner = declare_dependency(link_with: planner_lib, dependencies: runtime)
