runtime_sources += files(
  'backing.cpp', 'backing_transfer.cpp', 'control.cpp', 'device.cpp', 'hints.cpp', 'home.cpp', 'ledger.cpp', 'options.cpp', 'part_map.cpp', 'placed_usage.cpp', 'usage.cpp',
  'placed_file.cpp', 'placed_io.cpp', 'placed_life.cpp', 'placed_room.cpp', 'placed_size.cpp', 'placed_sync.cpp',
  'pointer.cpp', 'pointer_file.cpp', 'record.cpp', 'record_cache.cpp', 'record_file.cpp', 'remote.cpp', 'reopen.cpp', 'state.cpp',
)
