runtime_sources += files(
  'advice.cpp', 'caches.cpp', 'deletions.cpp', 'file_system.cpp', 'finder.cpp', 'fitness.cpp', 'folder.cpp',
  'ledger.cpp', 'marker.cpp', 'mounts.cpp', 'permissions.cpp',
)
seldom_run_sources += files('shelf.cpp', 'shelf_space.cpp')
