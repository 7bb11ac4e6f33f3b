python = find_program('/usr/bin/python3', 'python3', required: get_option('tests'))
if not python.found()
  subdir_done()
endif

executable('session-probe', 'session_probe.cpp', dependencies: runtime)

executable('stress', 'stress.c', dependencies: threads)

# test_NAME.py for each name.
e2e_tests = [
  'bench',
  'commands',
  'copies',
  'docs',
  'darshan',
  'doctor',
  'gain',
  'main_job',
  'moving',
  'options',
  'rebalance',
  'install',
  'interchange',
  'report',
  'sampling',
  'session',
  'slips',
  'stress',
  'without_library',
]

foreach name : e2e_tests
  test('e2e-' + name, python,
    args: ['-B', '-m', 'pytest', '-q', '-p', 'no:cacheprovider', files('test_@0@.py'.format(name))],
    env: {'HARL_BUILD_DIR': meson.project_build_root()},
    suite: 'e2e', timeout: 900)
endforeach
