#include "cli/interchange/source.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "cli/interchange/filter.hpp"
#include "cli/interchange/formats.hpp"
#include "runtime/base/files.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::interchange {
namespace {

Result<std::string> unpack_gzip(std::string_view bytes, const std::string& name) {
  Result<std::string> unpacked = pass_through({"gzip", "-dc"}, bytes, name);
  if (unpacked) return unpacked;
  if (unpacked.error().code == ENOENT)
    return fail(ENOENT, text(name, " is gzipped, and gzip is not on the PATH; unpack it first"));
  if (unpacked.error().code != ECHILD) return unpacked;
  return fail(EINVAL, text("cannot unpack ", name, " (", unpacked.error().message,
                           "); if it was cut off, copy it again"));
}

Result<std::string> run_darshan_parser(const std::string& parser, std::string_view bytes,
                                       const std::string& name) {
  Result<std::string> printed =
      pass_through({parser, "--show-incomplete", "/dev/stdin"}, bytes, name);
  // Old parsers lack the option, and need none.
  if (!printed && printed.error().code == ECHILD)
    return pass_through({parser, "/dev/stdin"}, bytes, name);
  return printed;
}

bool has_dxt_rows(std::string_view printed) {
  return printed.find("X_POSIX") != std::string_view::npos ||
         printed.find("X_MPIIO") != std::string_view::npos;
}

// The text of the log's requests, or of its counters if it has no requests.
Result<std::string> print_darshan_log(std::string_view bytes, const std::string& name) {
  if (bytes.starts_with("1.") || bytes.starts_with("2.")) {
    return fail(EINVAL,
                text(name, " is from Darshan ", bytes.substr(0, 1), ", and HARL reads only ",
                     "the logs of Darshan 3; trace the job with `harl run` instead"));
  }
  Result<std::string> printed = run_darshan_parser("darshan-dxt-parser", bytes, name);
  if (printed && has_dxt_rows(*printed)) return printed;
  printed = run_darshan_parser("darshan-parser", bytes, name);
  if (printed) return printed;
  if (printed.error().code == ENOENT) {
    return fail(
        ENOENT,
        text(
            name,
            " is a binary Darshan log, and darshan-parser is not on the PATH; try `module load ",
            "darshan-util`, or import the text that `darshan-parser --show-incomplete LOG` prints ",
            "where Darshan is installed (gunzip LOG first, and use darshan-dxt-parser if it has "
            "DXT)"));
  }
  if (printed.error().code != ECHILD) return printed;
  return fail(EINVAL, text("darshan-parser cannot read ", name, " (", printed.error().message,
                           "); use a parser at least as new as the log, or copy the log again"));
}

}  // namespace

Result<std::string_view> read_log_file(const std::string& path, std::int32_t rank, Log& log) {
  const std::string name = path == "-" ? "standard input" : escape_name(path);
  UniqueFd file;
  if (path != "-")
    file = HARL_TRY(open_file(path.starts_with('~') ? resolve_path(path) : path, O_RDONLY));
  std::string bytes = HARL_TRY(read_whole_log(file ? file.get() : STDIN_FILENO, name));
  if (is_gzip(bytes)) bytes = HARL_TRY(unpack_gzip(bytes, name));
  if (is_binary_darshan(bytes)) bytes = HARL_TRY(print_darshan_log(bytes, name));
  return read_log(std::move(bytes), name, rank, log);
}

}  // namespace harl::interchange
