unit_tests += {'runtime': {
  'sources': files(
    'copy_test.cpp', 'layout_test.cpp', 'many_users_test.cpp', 'placed_file_test.cpp',
    'quick_clock_test.cpp', 'remap_test.cpp', 'streams_test.cpp', 'threshold_test.cpp',
  ),
  'dependencies': [runtime],
}}
