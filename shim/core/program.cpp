#include "shim/core/program.hpp"

#include <dlfcn.h>
#include <elf.h>
#include <fcntl.h>
#include <link.h>
#include <strings.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstring>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/loaded_object.hpp"

extern "C" const Elf64_Ehdr __ehdr_start;

namespace harl::shim {
namespace {

std::string_view variable(char* const* environment, std::string_view prefix) {
  for (; environment != nullptr && *environment != nullptr; ++environment) {
    if (std::string_view entry = *environment; entry.starts_with(prefix))
      return entry.substr(prefix.size());
  }
  return {};
}

std::vector<std::string> split(std::string_view list, std::string_view separators) {
  std::vector<std::string> items;
  for (std::size_t start = 0; start <= list.size();) {
    const std::size_t end = std::min(list.find_first_of(separators, start), list.size());
    items.emplace_back(list.substr(start, end - start));
    start = end + 1;
  }
  return items;
}

bool preloads_us(char* const* environment) {
  const std::string mode(variable(environment, "HARL_MODE="));
  if (::strcasecmp(mode.c_str(), "off") == 0) return false;
  const link_map* const self = LoadedObject::own();
  if (self == nullptr) return false;
  const std::string_view own = self->l_name;
  const std::string_view name = own.substr(own.rfind('/') + 1);
  // A bare name that the loader found through LD_LIBRARY_PATH needs that directory still there.
  const auto in_library_path = [&](char* const* in) {
    for (const std::string& directory : split(variable(in, "LD_LIBRARY_PATH="), ":;")) {
      if (!directory.empty() && ::access(text(directory, "/", name).c_str(), R_OK) == 0)
        return true;
    }
    return false;
  };
  const bool system_wide =
      own.starts_with("/lib") || own.starts_with("/usr/lib") || own.starts_with("/usr/local/lib");
  for (const std::string& entry : split(variable(environment, "LD_PRELOAD="), ": ")) {
    if (entry == name && (system_wide || in_library_path(environment))) return true;
    if (entry.ends_with(text("/", name)) && ::access(entry.c_str(), R_OK) == 0) return true;
  }
  return false;
}

// The loader ignores LD_PRELOAD for a program that gains privileges.
bool gains_privileges(int fd) {
  const Result<struct stat> status = stat_of(fd, "");
  return !status || ((status->st_mode & S_ISUID) != 0 && status->st_uid != ::getuid()) ||
         ((status->st_mode & S_ISGID) != 0 && status->st_gid != ::getgid()) ||
         ::getuid() != ::geteuid() || ::getgid() != ::getegid() ||
         ::fgetxattr(fd, "security.capability", nullptr, 0) > 0;
}

template <class Record>
bool read_record(int fd, Record& record, std::uint64_t offset) {
  return read_at(fd, {reinterpret_cast<char*>(&record), sizeof record}, offset, "") ==
         sizeof record;
}

// Dynamically linked for this machine, and not written in Go, which makes its own system calls.
bool calls_libc(int fd) {
  Elf64_Ehdr header{};
  if (!read_record(fd, header, 0) || header.e_ident[EI_CLASS] != ELFCLASS64 ||
      header.e_machine != __ehdr_start.e_machine) {
    return false;
  }
  bool interpreted = false;
  for (std::uint64_t i = 0; i < header.e_phnum; ++i) {
    Elf64_Phdr segment{};
    if (!read_record(fd, segment, header.e_phoff + i * header.e_phentsize)) return false;
    interpreted |= segment.p_type == PT_INTERP;
    std::array<char, 512> notes = {};
    if (segment.p_type == PT_NOTE && read_at(fd, notes, segment.p_offset, "") &&
        ::memmem(notes.data(), notes.size(), "\4\0\0\0Go\0\0", 8) != nullptr) {
      return false;
    }
  }
  return interpreted;
}

}  // namespace

ProgramPath search_path(const char* name) {
  ProgramPath candidate;
  const auto join = [&](std::string_view directory, std::string_view slash) {
    const std::string_view last = name;
    if (directory.size() + slash.size() + last.size() >= candidate.size()) return false;
    char* end = candidate.data();
    for (const std::string_view part : {directory, slash, last}) end += part.copy(end, part.size());
    *end = '\0';
    return true;
  };
  if (std::strchr(name, '/') != nullptr && join("", "")) return candidate;
  std::string_view rest = variable(environ, "PATH=");
  if (rest.empty()) rest = "/bin:/usr/bin";
  for (bool more = true; more;) {
    more = rest.find(':') != std::string_view::npos;
    const std::string_view directory = take_until(rest, ':');
    struct stat status {};
    if (join(directory.empty() ? "." : directory, "/") &&
        REAL(stat)(candidate.data(), &status) == 0 && S_ISREG(status.st_mode) &&
        ::eaccess(candidate.data(), X_OK) == 0) {
      return candidate;
    }
  }
  candidate[0] = '\0';
  return candidate;
}

bool will_load_library(const std::string& path, char* const* environment) {
  if (!preloads_us(environment)) return false;
  std::string program = path;
  for (int depth = 0; depth < 5; ++depth) {  // the kernel follows as many interpreters
    const Result<UniqueFd> fd = open_file(program, O_RDONLY | O_NONBLOCK);
    std::string head(256, '\0');
    if (!fd || !read_at(fd->get(), head, 0, program)) return false;
    if (head.starts_with(ELFMAG)) return calls_libc(fd->get()) && !gains_privileges(fd->get());
    const std::size_t start = head.find_first_not_of(" \t", 2);
    program = !head.starts_with("#!") || start == std::string::npos
                  ? "/bin/sh"
                  : head.substr(start, head.find_first_of(" \t\n", start) - start);
  }
  return false;
}

}  // namespace harl::shim
