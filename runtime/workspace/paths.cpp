#include "runtime/workspace/paths.hpp"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <vector>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"

namespace harl {
namespace {

// realpath would call malloc. Closing an O_PATH descriptor drops no record lock.
std::string canonical(const std::string& path) {
  if (const auto fd = open_file(path, O_PATH)) {
    if (std::string real = path_of(fd->get()); !real.empty()) return real;
  }
  if (path == "/" || !path.starts_with('/')) return path;
  const std::string parent = canonical(parent_of(path));
  const std::string name = path.substr(path.rfind('/') + 1);
  return name == ".." ? parent_of(parent) : join_path(parent, name);
}

bool in_set(std::string_view set, char c) {
  const bool negated = set.starts_with('!') || set.starts_with('^');
  for (std::size_t i = negated ? 1 : 0; i < set.size(); ++i) {
    const char low = set[i];
    if (i + 2 < set.size() && set[i + 1] == '-') i += 2;
    if (low <= c && c <= set[i]) return !negated;
  }
  return negated;
}

}  // namespace

std::string_view environment(std::string_view name) {
  for (char** entry = environ; entry != nullptr && *entry != nullptr; ++entry) {
    const std::string_view line = *entry;
    if (line.size() > name.size() && line.starts_with(name) && line[name.size()] == '=') {
      return line.substr(name.size() + 1);
    }
  }
  return {};
}

std::string working_directory() {
  std::string path(PATH_MAX, '\0');
  const long length = ::syscall(SYS_getcwd, path.data(), path.size());
  if (length <= 1 || path[0] != '/') return {};
  return path.substr(0, static_cast<std::size_t>(length) - 1);
}

std::string join_path(std::string_view base, std::string_view path) {
  const std::string whole = path.starts_with('/') ? std::string(path) : text(base, "/", path);
  std::string joined;
  for (std::size_t at = 0; at < whole.size();) {
    const std::size_t end = std::min(whole.find('/', at), whole.size());
    const std::string_view name = std::string_view(whole).substr(at, end - at);
    if (!name.empty() && name != ".") joined.append("/").append(name);
    at = end + 1;
  }
  return joined.empty() ? "/" : joined;
}

std::string resolve_path(std::string_view path, const std::string& base) {
  const std::string_view home = environment("HOME");
  const bool at_home = (path == "~" || path.starts_with("~/")) && !home.empty();
  std::string whole = join_path(base, at_home ? text(home, path.substr(1)) : std::string(path));
  return whole.size() < PATH_MAX ? canonical(whole) : whole;
}

bool is_within(std::string_view path, std::string_view directory) {
  if (directory.empty() || !path.starts_with(directory)) return false;
  return path.size() == directory.size() || directory == "/" || path[directory.size()] == '/';
}

std::string relative_path(std::string_view path, std::string_view base) {
  if (path == base) return ".";
  if (base == "/" || !is_within(path, base)) return std::string(path);
  path.remove_prefix(base.size() + 1);
  return text(path.starts_with('~') ? "./" : "", path);
}

bool glob_matches(std::string_view pattern, std::string_view path) {
  // reach[i]: the pattern so far matches the first i bytes. No pattern can make this backtrack.
  std::vector<char> reach(path.size() + 1, 0);
  reach[0] = 1;
  while (!pattern.empty()) {
    std::size_t taken = 1;
    if (pattern.starts_with("**/")) {
      taken = 3;
      bool open = false;
      for (std::size_t i = 0; i < path.size(); ++i) {
        open = open || reach[i] != 0;
        if (open && path[i] == '/') reach[i + 1] = 1;
      }
    } else if (pattern[0] == '*') {
      taken = pattern.starts_with("**") ? 2 : 1;
      for (std::size_t i = 0; i < path.size(); ++i) {
        if (reach[i] != 0 && (taken == 2 || path[i] != '/')) reach[i + 1] = 1;
      }
    } else {
      const std::size_t close = pattern[0] == '[' ? pattern.find(']', 2) : std::string_view::npos;
      if (close != std::string_view::npos) taken = close + 1;
      for (std::size_t i = path.size(); i-- > 0;) {
        const bool wild =
            taken > 1 ? in_set(pattern.substr(1, close - 1), path[i]) : pattern[0] == '?';
        const bool fits = (wild && path[i] != '/') || (taken == 1 && pattern[0] == path[i]);
        reach[i + 1] = static_cast<char>(reach[i] != 0 && fits);
      }
      reach[0] = 0;
    }
    pattern.remove_prefix(taken);
  }
  return reach.back() != 0;
}

}  // namespace harl
