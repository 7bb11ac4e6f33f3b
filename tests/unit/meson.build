# One program for each part of the product; a part lists its tests in its own folder.
unit_tests = {}
subdir('runtime')
subdir('workspace')
subdir('planner')

foreach name, part : unit_tests
  test(name,
    executable(name + '-tests', part['sources'], dependencies: [gtest] + part['dependencies'],
      override_options: ['optimization=0']),
    suite: 'unit', timeout: 300)
endforeach
