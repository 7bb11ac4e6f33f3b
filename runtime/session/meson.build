runtime_sources += files('session.cpp', 'tracer.cpp')
seldom_run_sources += files('notes.cpp', 'plan_note.cpp', 'run.cpp', 'run_plan.cpp', 'spawn.cpp',
  'unwanted_copies.cpp')
