runtime_sources += files('diagnosis.cpp', 'inventory.cpp', 'repairs.cpp')
