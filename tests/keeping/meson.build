if not python.found()
  subdir_done()
endif

foreach name : ['leaving', 'copies', 'times', 'damage', 'power', 'identities', 'overlaps', 'openers',
                'narrow', 'between_jobs', 'inputs', 'released', 'rights']
  test('keeping-' + name, python,
    args: ['-B', '-m', 'pytest', '-q', '-p', 'no:cacheprovider', files('test_@0@.py'.format(name))],
    env: {'HARL_BUILD_DIR': meson.project_build_root()},
    suite: 'keeping', timeout: 900)
endforeach
