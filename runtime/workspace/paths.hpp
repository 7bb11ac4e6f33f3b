// Paths as people type them and as the workspace stores them.
#pragma once

#include <string>
#include <string_view>

namespace harl {

// An environment variable, or "". Reads `environ` itself, because bash replaces getenv.
std::string_view environment(std::string_view name);

// "" if the directory is gone.
std::string working_directory();

// Makes `path` absolute against `base`, and drops "." and repeated slashes.
std::string join_path(std::string_view base, std::string_view path);

// Absolute, with "~" expanded and without symbolic links. The path need not exist.
std::string resolve_path(std::string_view path, const std::string& base = working_directory());

// Whether `path` is `directory` or lies below it.
bool is_within(std::string_view path, std::string_view directory);

// Relative to `base` if it is within it, so that it stays true when `base` is moved.
std::string relative_path(std::string_view path, std::string_view base);

// `*`, `?` and `[a-z]` stay within one name; `**` crosses slashes.
bool glob_matches(std::string_view pattern, std::string_view path);

}  // namespace harl
