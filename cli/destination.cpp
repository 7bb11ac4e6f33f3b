#include "cli/destination.hpp"

#include <cstdio>

#include "cli/output.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {

Status write_lines(const std::string& destination, const Producer& produce) {
  if (destination == "-") return produce(print);
  const std::string path = destination.starts_with('~') ? resolve_path(destination) : destination;
  std::FILE* file = nullptr;
  Status written;
  Status produced = produce([&](std::string_view line) {
    if (!written) return;
    if (file == nullptr) file = std::fopen(path.c_str(), "we");
    if (file == nullptr || std::fwrite(line.data(), 1, line.size(), file) != line.size() ||
        std::fputc('\n', file) == EOF) {
      written = fail_errno("write", path);
    }
  });
  if (file != nullptr && std::fclose(file) != 0 && written) written = fail_errno("write", path);
  return produced ? written : produced;
}

Failure no_traces(const Workspace& workspace) {
  return fail(ENOENT, text(shown_path(workspace.directory()), " has no finished traces; run the ",
                           "program with `harl run`, or use `harl trace import`"));
}

}  // namespace harl::cli
