#include <nlohmann/json.hpp>

#include "pch/common.hpp"
