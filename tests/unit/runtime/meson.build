unit_tests += {'runtime': {
  'sources': files('layout_test.cpp'),
  'dependencies': [runtime],
}}
