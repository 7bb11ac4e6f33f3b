// Writes the format of docs/reference/formats/trace.md from rows. TraceWriter cannot: it speaks for
// its own process and clock.
#include <algorithm>
#include <chrono>
#include <map>

#include "cli/interchange/runs.hpp"
#include "runtime/base/files.hpp"
#include "runtime/trace/format.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::interchange {
namespace {

namespace format = trace_format;

constexpr std::size_t kMostLanes = 256;

// Requests without a rank that overlap in time came from different processes or threads.
void part_overlaps(std::vector<Row>& rows) {
  constexpr std::uint64_t kRoundingNs = 200;
  std::vector<const Row*> lanes;  // the last request of each
  for (Row& row : rows) {
    if (row.rank >= 0) continue;
    std::size_t chosen = lanes.size();
    for (std::size_t i = lanes.size(); i-- > 0;) {
      const Row& last = *lanes[i];
      if (last.start_ns + last.duration_ns > row.start_ns + kRoundingNs) continue;
      chosen = i;
      if (last.file == row.file && last.offset + last.size == row.offset) break;
    }
    chosen = std::min(chosen, kMostLanes - 1);
    if (chosen == lanes.size()) lanes.emplace_back();
    lanes[chosen] = &row;
    row.thread = static_cast<std::int32_t>(chosen);
  }
}

std::uint64_t ticks_in(std::uint64_t ns) { return (ns + format::kTickNs / 2) / format::kTickNs; }

class Encoder {
 public:
  Encoder(std::vector<std::string> names, std::uint64_t epoch_ns) : names_(std::move(names)) {
    header_.epoch_ns = epoch_ns;
  }

  // Each client gets a thread number of its own, which lets one file hold them all.
  void start_client(std::int32_t rank) {
    end_chunk();
    header_.rank = rank;
    ++header_.pid;
  }

  void add(const Row& row) {
    constexpr std::size_t kRoom = 256;  // for a header and the records of one row
    if (body_.size() + names_[row.file].size() + kRoom > format::kMaxChunkBytes) end_chunk();
    if (body_.empty()) put(format::kThread, {static_cast<std::uint64_t>(header_.pid)});
    if (numbers_.empty() || row.file != file_) select(row.file);

    const auto operation = static_cast<std::uint8_t>(row.operation);
    const std::uint64_t jump = format::zigzag(static_cast<std::int64_t>(row.offset - end_));
    const std::uint64_t first = ticks_in(row.start_ns);
    const std::uint64_t wait = format::zigzag(static_cast<std::int64_t>(first - tick_));
    const std::uint64_t ticks = ticks_in(row.duration_ns);
    // Only MPI-IO moves 2 GiB in a call.
    if (row.mpi || row.size > INT32_MAX) {
      const unsigned flags = operation | (row.continues ? format::kContinues : 0U);
      put(format::kBlocks, {flags, jump, row.size, wait, ticks, 1, 1});
    } else {
      put(format::kRequest | 1U << format::kJumpShift | operation, {jump, row.size, wait, ticks});
    }
    end_ = row.offset + row.size;
    tick_ = first + ticks;
  }

  void end_chunk() {
    if (body_.empty()) return;
    const std::string_view header(reinterpret_cast<const char*>(&header_), sizeof header_);
    header_.capacity = static_cast<std::uint32_t>(header.size() + body_.size());
    header_.check = format::check_word(text(header, body_));
    bytes.append(header).append(body_);
    digest = checksum(text(digest, ":", header_.rank, ":", checksum(body_)));
    body_.clear();
    numbers_.clear();
    end_ = tick_ = 0;
  }

  std::string bytes;
  std::uint64_t digest = 0;  // of all but the epoch

 private:
  void put(unsigned tag, std::initializer_list<std::uint64_t> numbers) {
    body_ += static_cast<char>(tag);
    for (std::uint64_t value : numbers) {
      for (; value >= 0x80; value >>= 7) body_ += static_cast<char>(value | 0x80);
      body_ += static_cast<char>(value);
    }
  }

  void select(std::uint32_t file) {
    const auto [found, is_new] = numbers_.try_emplace(file, numbers_.size());
    if (is_new) {
      put(format::kName, {names_[file].size()});
      body_ += names_[file];
    }
    put(format::kFile, {found->second, format::zigzag(-1)});
    file_ = file;
  }

  std::vector<std::string> names_;
  format::ChunkHeader header_;
  std::string body_;
  std::map<std::uint32_t, std::uint64_t> numbers_;  // of the names in this chunk
  std::uint32_t file_ = 0;
  std::uint64_t end_ = 0;
  std::uint64_t tick_ = 0;
};

}  // namespace

Result<std::string> store_run(const Workspace& workspace, Log log) {
  part_overlaps(log.rows);
  std::map<std::pair<std::int32_t, std::int32_t>, std::vector<const Row*>> clients;
  for (const Row& row : log.rows) clients[{row.rank, row.thread}].push_back(&row);
  for (std::string& file : log.files) file = relative_path(file, workspace.base());

  const std::chrono::nanoseconds now = std::chrono::system_clock::now().time_since_epoch();
  Encoder encoder(std::move(log.files), static_cast<std::uint64_t>(now.count()));
  for (const auto& [client, rows] : clients) {
    encoder.start_client(client.first);
    for (const Row* row : rows) encoder.add(*row);
  }
  encoder.end_chunk();

  std::string name = "import-" + to_hex(encoder.digest);
  const std::string directory = text(HARL_TRY(workspace.make_user_directory()), "/traces/", name);
  HARL_TRY(make_directories(directory, 0700));
  HARL_TRY(replace_file(directory + "/all.0.trace", encoder.bytes, 0600));
  return name;
}

}  // namespace harl::interchange
