# The seeds are replayed here. scripts/fuzz builds the same targets with libFuzzer.
test('fuzz-seeds',
  executable('fuzz-seeds', 'replay_test.cpp', 'targets.cpp',
    cpp_args: '-DHARL_SEEDS="@0@"'.format(meson.current_source_dir() / 'seeds'),
    dependencies: [gtest, runtime],
    override_options: ['optimization=0']),
  suite: 'unit', timeout: 300)
