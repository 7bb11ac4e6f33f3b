if not python.found()
  subdir_done()
endif

test('cluster', find_program('with-moosefs'),
  args: [python.full_path(), '-B', '-m', 'pytest', '-q', '-p', 'no:cacheprovider', files('test_nodes.py')],
  env: {'HARL_BUILD_DIR': meson.project_build_root()},
  suite: 'cluster', timeout: 900)
