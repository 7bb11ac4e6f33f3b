if not python.found()
  subdir_done()
endif

foreach name : ['locks', 'links', 'inodes', 'shared_memory', 'drivers', 'appends']
  test('stubs-' + name, python,
    args: ['-B', '-m', 'pytest', '-q', '-p', 'no:cacheprovider', files('test_@0@.py'.format(name))],
    env: {'HARL_BUILD_DIR': meson.project_build_root()},
    suite: 'stubs', timeout: 300)
endforeach
