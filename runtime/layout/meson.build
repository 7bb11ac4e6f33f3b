runtime_sources += files('layout.cpp', 'layout_json.cpp', 'lifts.cpp', 'remap.cpp')
