#include "cli/interchange/filter.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::interchange {
namespace {

constexpr std::size_t kLargestLog = 16 * kGiB;
constexpr std::size_t kLongestLogLine = kMiB;
constexpr std::size_t kBytesToTellKind = 16;

// Looks at text as it arrives.
class TextCheck {
 public:
  Status take(std::string_view bytes, const std::string& name) {
    // As decode_text() tells UTF-16. Even that never has four zero bytes in a row.
    const bool is_wide = bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff") ||
                         bytes.substr(0, 2).find('\0') != std::string_view::npos;
    for (; seen_ < bytes.size(); ++seen_) {
      const char byte = bytes[seen_];
      if (byte == '\n') ++line_;
      if (byte == '\n' || byte == '\r') line_start_ = seen_ + 1;
      zeros_ = byte == '\0' ? zeros_ + 1 : 0;
      if (zeros_ == (is_wide ? 4 : 1)) {
        return fail(EINVAL,
                    text(name, " is not UTF-8 or UTF-16 text, gzip or a Darshan log; unpack ",
                         "it, or save it as CSV"));
      }
    }
    if (seen_ - line_start_ <= kLongestLogLine) return {};
    return fail(EINVAL, text(name, ":", line_, ": the line is over ", format_size(kLongestLogLine),
                             " long; a log has one request on each line, so check the file"));
  }

 private:
  std::size_t seen_ = 0;
  std::size_t line_ = 1;
  std::size_t line_start_ = 0;
  std::size_t zeros_ = 0;
};

Result<UniqueFd> file_in_memory(std::string_view bytes) {
  UniqueFd fd(::memfd_create("harl-log", MFD_CLOEXEC));
  if (!fd) return fail_errno("make", "a file in memory");
  HARL_TRY(write_at(fd.get(), bytes, 0, "a file in memory"));
  return fd;
}

// Returns its process id. `streams` become its standard input, output and error.
Result<pid_t> start_program(std::vector<std::string>& command, std::array<int, 3> streams) {
  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  for (std::size_t i = 0; i < streams.size(); ++i)
    ::posix_spawn_file_actions_adddup2(&actions, streams[i], static_cast<int>(i));
  std::signal(SIGCHLD, SIG_DFL);  // if it is ignored, the exit status is lost
  pid_t child = 0;
  const int error =
      ::posix_spawnp(&child, command[0].c_str(), &actions, nullptr, argv.data(), environ);
  ::posix_spawn_file_actions_destroy(&actions);
  errno = error;
  if (error != 0) return fail_errno("run", command[0]);
  return child;
}

}  // namespace

bool is_gzip(std::string_view bytes) { return bytes.starts_with("\x1f\x8b"); }

// Eight bytes name the version. A magic number follows, in the byte order of the job's machine.
bool is_binary_darshan(std::string_view bytes) {
  using namespace std::string_view_literals;
  const std::string_view magic = bytes.size() >= kBytesToTellKind ? bytes.substr(8, 8) : "";
  return magic == "\x37\x35\x64\0\0\0\0\0"sv || magic == "\0\0\0\0\0\x64\x35\x37"sv;
}

Result<std::string> read_whole_log(int fd, const std::string& name) {
  std::string bytes;
  TextCheck check;
  std::array<char, 64 * kKiB> block{};
  while (bytes.size() <= kLargestLog) {
    const ssize_t got = retry_interrupted([&] { return ::read(fd, block.data(), block.size()); });
    if (got < 0) return fail_errno("read", name);
    bytes.append(block.data(), static_cast<std::size_t>(got));
    const bool kind_is_known = got == 0 || bytes.size() >= kBytesToTellKind;
    if (kind_is_known && !is_gzip(bytes) && !is_binary_darshan(bytes))
      HARL_TRY(check.take(bytes, name));
    if (got == 0) return bytes;
  }
  return fail(EFBIG, text(name, " is over ", format_size(kLargestLog), "; import a part of it"));
}

Result<std::string> pass_through(std::vector<std::string> command, std::string_view input,
                                 const std::string& name) {
  const UniqueFd in = HARL_TRY(file_in_memory(input));
  const UniqueFd errors = HARL_TRY(file_in_memory(""));
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return fail_errno("make", "a pipe");
  UniqueFd reading(ends[0]);
  UniqueFd writing(ends[1]);
  const pid_t child = HARL_TRY(start_program(command, {in.get(), writing.get(), errors.get()}));
  writing = {};
  Result<std::string> output = read_whole_log(reading.get(), name);
  reading = {};
  if (!output) ::kill(child, SIGKILL);
  int status = 0;
  retry_interrupted([&] { return ::waitpid(child, &status, 0); });
  if (!output || status == 0) return output;

  std::string said(256, '\0');
  said.resize(read_at(errors.get(), said, 0, name).value_or(0));
  std::string_view lines = trim(said);
  const std::string_view first = take_until(lines, '\n');
  return fail(ECHILD, first.empty() ? "it gave no reason" : std::string(first));
}

}  // namespace harl::interchange
