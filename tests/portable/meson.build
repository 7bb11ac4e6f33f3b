python = find_program('/usr/bin/python3', 'python3', required: get_option('tests'))
if not python.found()
  subdir_done()
endif

# Both build the tarball, and so need micromamba. They start first, since they take longest.
foreach name : ['tarball', 'distributions']
  test('portable-' + name, python,
    args: ['-B', '-m', 'pytest', '-q', '-rfEs', '-p', 'no:cacheprovider', files('test_@0@.py'.format(name))],
    env: {'HARL_BUILD_DIR': meson.project_build_root()},
    suite: name, timeout: 3600, priority: 10)
endforeach
