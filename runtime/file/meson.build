runtime_sources += files(
  'activity.cpp', 'append_lease.cpp', 'attach.cpp', 'attached.cpp', 'backing.cpp', 'backing_file.cpp',
  'changes.cpp', 'control.cpp', 'create.cpp', 'file_state.cpp', 'identity.cpp', 'lifetime.cpp', 'lock_box.cpp',
  'logical_file.cpp', 'node_table.cpp', 'other_writers.cpp', 'pieces.cpp', 'placed_file.cpp', 'ranges.cpp',
  'record_cache.cpp', 'record_file.cpp', 'reopen.cpp', 'size.cpp', 'space.cpp', 'syncer.cpp',
  'times.cpp', 'transfer.cpp', 'usage.cpp', 'users.cpp', 'write_slots.cpp',
)
