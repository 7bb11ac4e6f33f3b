#include "runtime/trace/reader.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <climits>
#include <cstring>

#include "runtime/base/files.hpp"
#include "runtime/base/log.hpp"
#include "runtime/trace/format.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

using namespace trace_format;

// Up to `length` bytes from `offset`, good until the next call.
using Fetch = std::function<Result<std::string_view>(std::uint64_t offset, std::size_t length)>;

class ChunkDecoder {
 public:
  ChunkDecoder(std::string_view body, const ChunkHeader& header, const std::string& base)
      : rest_(body), epoch_ns_(header.epoch_ns), base_(base) {
    record_.pid = header.pid;
    record_.rank = header.rank;
  }

  // False if the records make no sense.
  bool decode(const TraceVisitor& visitor) {
    while (sound_ && !rest_.empty() && rest_[0] != kEnd) {
      const auto tag = static_cast<std::uint8_t>(rest_[0]);
      rest_.remove_prefix(1);
      if ((tag & kRequest) != 0) {
        read_request(tag);
        if (sound_ && visitor.request) visitor.request(record_);
      } else if (tag == kBlocks) {
        read_blocks(visitor);
      } else if (tag == kView) {
        const MpiView view{number(), number(), number(), number(), number()};
        sound_ = sound_ && !record_.path.empty();
        if (sound_ && visitor.view) visitor.view(record_.path, view);
      } else if (tag == kRoute) {
        const auto route =
            static_cast<Route>(number(static_cast<std::uint64_t>(Route::standard_error)));
        sound_ = sound_ && !record_.path.empty();
        if (sound_ && visitor.route) visitor.route(record_.path, route);
      } else {
        read_context(tag);
      }
    }
    return sound_;
  }

 private:
  std::uint64_t number(std::uint64_t most = UINT64_MAX) {
    std::uint64_t value = 0;
    for (std::size_t i = 0; i < 10 && i < rest_.size(); ++i) {
      const auto byte = static_cast<std::uint8_t>(rest_[i]);
      value |= std::uint64_t{byte & 0x7fU} << (7 * i);
      if (byte >= 0x80) continue;
      rest_.remove_prefix(i + 1);
      if (value <= most) return value;
      break;
    }
    sound_ = false;
    return 0;
  }

  void read_context(std::uint8_t tag) {
    if (tag == kName) {
      const std::uint64_t length = number(PATH_MAX);
      const std::string_view name = rest_.substr(0, length);
      sound_ = length > 0 && name.size() == length && name.find('\0') == std::string_view::npos;
      names_.push_back(join_path(base_, name));
      rest_.remove_prefix(name.size());
      record_.path = {};
    } else if (tag == kFile && !names_.empty()) {
      record_.path = names_[number(names_.size() - 1)];
      record_.descriptor = static_cast<std::int32_t>(unzigzag(number(UINT32_MAX)));
    } else if (tag == kThread) {
      record_.thread = static_cast<std::int32_t>(number(INT32_MAX));
    } else {
      sound_ = false;
    }
  }

  void read_request(std::uint8_t tag) {
    record_.operation = static_cast<Operation>(tag & kOperationBits);
    record_.offset += record_.size;
    if (const auto unit = static_cast<std::size_t>(tag >> kJumpShift & 3); unit != 0) {
      record_.offset += unzigzag(number()) << kJumpUnits[unit];
    }
    if ((tag & kSameSize) == 0) record_.size = number(INT64_MAX);
    read_times();
    record_.mpi = record_.collective = record_.continues = false;
    record_.datatype_size = record_.datatype_blocks = 0;
    sound_ = sound_ && (tag & kFreeBits) == 0 && record_is_sound();
  }

  void read_blocks(const TraceVisitor& visitor) {
    const std::uint64_t flags = number(kBlocksFlags);
    record_.operation = static_cast<Operation>(flags & kOperationBits);
    record_.mpi = true;
    record_.collective = (flags & kCollective) != 0;
    record_.continues = (flags & kContinues) != 0;
    record_.offset += record_.size + unzigzag(number());
    record_.size = number(INT64_MAX);
    StridedBlocks blocks{static_cast<std::int64_t>(record_.offset), record_.size, 1, 0};
    if ((flags & kStrided) != 0) {
      blocks.count = number(INT64_MAX);
      const std::uint64_t stride = number(INT64_MAX);
      blocks.stride = static_cast<std::int64_t>(stride);
      sound_ = sound_ && record_is_sound() && blocks.size > 0 && stride >= blocks.size &&
               blocks.count - 1 <= (INT64_MAX - record_.offset - blocks.size) / stride;
    }
    if ((flags & kSameCall) == 0) {
      read_times();
      record_.datatype_size = number();
      record_.datatype_blocks = number();
    }
    sound_ = sound_ && record_is_sound();
    if (!sound_) return;
    if (visitor.blocks) visitor.blocks(record_, blocks);
    for (std::uint64_t i = 0; !visitor.blocks && visitor.request && i < blocks.count; ++i) {
      record_.offset = static_cast<std::uint64_t>(blocks.block(i));
      visitor.request(record_);
      record_.continues = true;
    }
    record_.offset = static_cast<std::uint64_t>(blocks.block(blocks.count - 1));
  }

  void read_times() {
    tick_ += unzigzag(number());
    const std::uint64_t ticks = number();
    record_.start_ns = epoch_ns_ + tick_ * kTickNs;
    record_.duration_ns = ticks * kTickNs;
    tick_ += ticks;
  }

  [[nodiscard]] bool record_is_sound() const {
    return !record_.path.empty() && record_.operation <= Operation::sync &&
           record_.offset <= INT64_MAX - record_.size;
  }

  std::string_view rest_;
  std::uint64_t epoch_ns_;
  const std::string& base_;
  std::vector<std::string> names_;
  TraceRecord record_;
  std::uint64_t tick_ = 0;
  bool sound_ = true;
};

Status read_chunks(const Fetch& fetch, std::string_view name, const std::string& base,
                   const TraceVisitor& visitor) {
  for (std::uint64_t offset = 0;;) {
    const auto damaged = [&](std::string_view why) {
      return fail(EINVAL,
                  text("trace ", name, " is damaged: the chunk at byte ", offset, " ", why));
    };
    const std::string_view start = HARL_TRY(fetch(offset, sizeof(ChunkHeader)));
    if (start.empty()) return {};
    ChunkHeader header;
    if (start.size() < sizeof header) return damaged("is cut short");
    std::memcpy(&header, start.data(), sizeof header);
    if (header.magic != kMagic || header.version == 0) return damaged("has no header");
    if (header.version > kVersion) {
      return fail(ENOTSUP, text("trace ", name, " has version ", unsigned{header.version},
                                ", newer than this HARL reads"));
    }
    if (header.capacity <= sizeof header || header.capacity > kMaxChunkBytes) {
      return damaged("has an impossible size");
    }
    const std::string_view chunk = HARL_TRY(fetch(offset, header.capacity));
    const auto checked = static_cast<std::uint32_t>(header.check);
    if (chunk.size() < std::max<std::size_t>(checked, sizeof header))
      return damaged("is cut short");
    if (header.check != 0 &&
        (checked < sizeof header || check_word(chunk.substr(0, checked)) != header.check)) {
      return damaged("fails its checksum");
    }
    if (!ChunkDecoder(chunk.substr(sizeof header), header, base).decode(visitor)) {
      return damaged("holds a bad record");
    }
    offset += header.capacity;
  }
}

// Brings in the chunk that a killed process left in /dev/shm, if `start` is the header of one.
void recover_spool(const std::string& path, std::uint64_t offset, std::string_view start) {
  ChunkHeader header;
  if (start.size() != sizeof header) return;
  std::memcpy(&header, start.data(), sizeof header);
  if (header.magic != kMagic || (header.flags & kSpooled) == 0) return;
  const std::string spool = spool_path(path, offset);
  const Status recovered = [&]() -> Status {
    const UniqueFd from = HARL_TRY(open_file(spool, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
    if (HARL_TRY(stat_of(from.get(), spool)).st_uid != ::geteuid()) return fail(EPERM);
    const std::string bytes = HARL_TRY(read_all(from.get(), header.capacity, spool));
    const UniqueFd to = HARL_TRY(open_file(path, O_WRONLY));
    return write_at(to.get(), bytes, offset, path);
  }();
  if (recovered) ::unlink(spool.c_str());
  if (!recovered && header.check == 0) {
    log::info(
        text("the end of ", escape_name(path), " is in ", spool, " on the node where it ran"));
  }
}

bool is_live(int fd) {
  struct flock lock {};
  lock.l_type = F_RDLCK;
  return ::fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

}  // namespace

Status parse_trace(std::string_view bytes, std::string_view name, const std::string& base,
                   const TraceVisitor& visitor) {
  const auto fetch = [&](std::uint64_t offset, std::size_t length) -> Result<std::string_view> {
    return bytes.substr(std::min(offset, bytes.size()), length);
  };
  return read_chunks(fetch, name, base, visitor);
}

Status read_trace(const std::string& path, const std::string& base, const TraceVisitor& visitor) {
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY | O_NONBLOCK));
  const bool finished = !is_live(fd.get());
  std::string buffer;
  const auto load = [&](std::uint64_t offset, std::size_t length) -> Result<std::string_view> {
    buffer.resize(std::max(buffer.size(), length));
    const std::size_t got = HARL_TRY(read_at(fd.get(), {buffer.data(), length}, offset, path));
    return std::string_view(buffer.data(), got);
  };
  const auto fetch = [&](std::uint64_t offset, std::size_t length) -> Result<std::string_view> {
    if (finished && length == sizeof(ChunkHeader))
      recover_spool(path, offset, HARL_TRY(load(offset, length)));
    return load(offset, length);
  };
  return read_chunks(fetch, escape_name(path), base, visitor);
}

std::string TracedRun::stamp() const { return text(name, ":", files.size()); }

Result<std::vector<TracedRun>> list_runs(const Workspace& workspace,
                                         const std::set<std::string_view>& but_stamps) {
  const std::string directory = workspace.user_path() + "/traces";
  const auto names = list_directory(directory);
  std::vector<TracedRun> runs;
  if (!names && names.error().code == ENOENT) return runs;
  if (!names) return Failure(names.error());
  for (const std::string& name : *names) {
    TracedRun run{name,
                  list_directory(text(directory, "/", name)).value_or(std::vector<std::string>())};
    std::erase_if(run.files, [](const std::string& file) { return !file.ends_with(".trace"); });
    if (but_stamps.contains(run.stamp())) continue;
    for (const std::string& file : std::exchange(run.files, {})) {
      std::string path = text(directory, "/", name, "/", file);
      if (const auto fd = open_file(path, O_RDONLY | O_NONBLOCK); fd && is_live(fd->get())) {
        run.finished = false;
      } else {
        run.files.push_back(std::move(path));
      }
    }
    if (!run.files.empty() || !run.finished) runs.push_back(std::move(run));
  }
  return runs;
}

}  // namespace harl
