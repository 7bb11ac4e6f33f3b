if not python.found()
  subdir_done()
endif

shared_library('inject', 'inject.c', dependencies: [dl, threads])

# A name, then the file and which of its tests. The steps are in parts so that they run side by side.
fault_tests = {
  'kills': ['steps', 'kill and not watched'],
  'kills-watched': ['steps', 'watched'],
  'errors': ['steps', 'not kill'],
}
foreach name : ['devices', 'fsck', 'users', 'formats']
  fault_tests += {name: [name]}
endforeach

foreach name, words : fault_tests
  test('faults-' + name, python,
    args: ['-B', '-m', 'pytest', '-q', '-p', 'no:cacheprovider', files('test_@0@.py'.format(words[0])),
           '-k', words.get(1, '')],
    env: {'HARL_BUILD_DIR': meson.project_build_root()},
    suite: 'faults', timeout: 900)
endforeach
