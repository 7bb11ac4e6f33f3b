if not python.found()
  subdir_done()
endif

# The suites that each file system's run is in. Only `cluster` runs without being named.
cluster_kinds = {
  'moosefs': ['cluster', 'moosefs'],
  'gluster': ['gluster'],
  'nfs4': ['nfs', 'nfs4'],
  'nfs3': ['nfs', 'nfs3'],
  'ceph': ['ceph'],
  'ceph-direct': ['ceph'],
}
add_test_setup('usual', is_default: true,
  exclude_suites: ['gluster', 'nfs', 'ceph', 'cluster-slow', 'tarball', 'distributions'])
add_test_setup('ci', exclude_suites: ['ceph', 'cluster-slow', 'distributions'])

with_cluster = find_program('with-cluster')
cluster_pytest = [
  python.full_path(), '-B', '-m', 'pytest', '-q', '-rfEs', '-p', 'no:cacheprovider', meson.current_source_dir(),
]
cluster_env = {'HARL_BUILD_DIR': meson.project_build_root(), 'PYTEST_DISABLE_PLUGIN_AUTOLOAD': '1'}

foreach kind, suites : cluster_kinds
  # These are the longest tests, so they start first.
  test('cluster-' + kind, with_cluster, args: [kind, cluster_pytest, '-m', 'not slow'],
    env: cluster_env, suite: suites, priority: 1, timeout: 1800)
  test('cluster-slow-' + kind, with_cluster, args: [kind, cluster_pytest, '-m', 'slow'],
    env: cluster_env, suite: 'cluster-slow', timeout: 3600)
endforeach
