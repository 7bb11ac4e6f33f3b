runtime_sources += files('layout.cpp', 'layout_json.cpp')
