#include "runtime/trace/chunk.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <ctime>

#include "runtime/base/apart.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/base/id.hpp"
#include "runtime/base/size_limit.hpp"
#include "runtime/base/text.hpp"

namespace harl {

using namespace trace_format;

std::string trace_format::spool_path(std::string_view trace_path, std::uint64_t offset) {
  return text("/dev/shm/harl-", trace_path.substr(trace_path.rfind('/') + 1), "-", offset);
}

namespace {

// A program that has used up its descriptors is still traced.
Status with_descriptors(const std::function<Status()>& work) {
  Status outcome = work();
  if (outcome || outcome.error().code != EMFILE) return outcome;
  run_apart([&] {
    ::close(STDIN_FILENO);
    ::close(STDOUT_FILENO);
    outcome = work();
  });
  return outcome;
}

char* map(int fd, const Chunk& chunk, std::uint64_t offset) {
  void* bytes =
      ::mmap(nullptr, chunk.capacity, PROT_READ | PROT_WRITE,
             fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED, fd, static_cast<off_t>(offset));
  return bytes == MAP_FAILED ? nullptr : static_cast<char*>(bytes);
}

char* map_spool(const Chunk& chunk, std::string_view contents) {
  const std::string path = spool_path(chunk.path, chunk.offset);
  const auto fd = open_file(path, O_RDWR | O_CREAT | O_EXCL, 0600);
  if (!fd) return nullptr;
  char* bytes = write_at(fd->get(), contents, 0, path) ? map(fd->get(), chunk, 0) : nullptr;
  if (bytes == nullptr) ::unlink(path.c_str());
  return bytes;
}

}  // namespace

ChunkSource::ChunkSource(Directory directory, std::int32_t rank, bool may_map)
    : directory_(std::move(directory)), may_map_(may_map) {
  header_.pid = ::getpid();
  header_.rank = rank;
  header_.epoch_ns = clock_ns(CLOCK_REALTIME) - clock_ns(CLOCK_MONOTONIC);
}

Status ChunkSource::start_file() {
  if (stem_.empty())
    stem_ = text(HARL_TRY(directory_()), "/", header_.pid, "-", to_hex(Id::random().low));
  const std::string path = text(stem_, ".", liveness_.size(), ".trace");
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDWR | O_CREAT | O_EXCL, 0600));
  struct flock lock {};
  lock.l_type = F_WRLCK;
  ::fcntl(fd.get(), F_OFD_SETLK, &lock);  // where there are no locks, the trace counts as finished
  liveness_.emplace_back(fd.get());
  path_ = path;
  end_ = 0;
  return {};
}

Result<Chunk> ChunkSource::take(std::size_t room) {
  const auto page = static_cast<std::uint64_t>(::getpagesize());
  const std::uint64_t least = (sizeof(ChunkHeader) + room + page - 1) / page * page;
  // Growing by an eighth keeps both the number of chunks and their unused ends small.
  const std::uint64_t liked = may_map_ ? end_ / 8 : std::max(end_ / 2, 32 * kKiB);
  const std::uint64_t limit = file_size_limit();
  if (limit < least) return fail(EFBIG, "`ulimit -f` leaves no room for a trace");
  const std::uint64_t most = std::min<std::uint64_t>(kMaxChunkBytes, limit);

  Chunk chunk;
  chunk.capacity = static_cast<std::uint32_t>(std::max(least, std::min(liked, most) / page * page));
  HARL_TRY(with_descriptors([&]() -> Status {
    if (path_.empty() || end_ + chunk.capacity > limit) HARL_TRY(start_file());
    return provide(chunk);
  }));
  end_ += chunk.capacity;
  return chunk;
}

Status ChunkSource::provide(Chunk& chunk) {
  chunk.path = path_;
  chunk.offset = end_;
  const UniqueFd fd = HARL_TRY(open_file(path_, O_RDWR));
  if (may_map_) chunk.bytes = map(fd.get(), chunk, chunk.offset);
  may_map_ = chunk.mapped = chunk.bytes != nullptr;

  header_.capacity = chunk.capacity;
  header_.flags = chunk.mapped ? 0 : kSpooled;
  // Writing the zeros now turns a full disk into an error here rather than a SIGBUS later.
  std::string contents(chunk.capacity, '\0');
  std::memcpy(contents.data(), &header_, sizeof header_);
  const std::size_t length = chunk.mapped ? contents.size() : sizeof header_;
  if (Status written =
          write_at(fd.get(), std::string_view(contents).substr(0, length), end_, path_);
      !written) {
    release(chunk);
    return written;
  }
  if (chunk.mapped) return {};
  chunk.bytes = map_spool(chunk, contents);
  chunk.spooled = chunk.bytes != nullptr;
  if (!chunk.spooled) chunk.bytes = map(-1, chunk, 0);
  if (chunk.bytes == nullptr) return fail_errno("map", path_);
  std::memcpy(chunk.bytes, &header_, sizeof header_);
  return {};
}

Status ChunkSource::save(Chunk& chunk, std::uint32_t used) {
  const std::string_view filled(chunk.bytes, used);
  std::atomic_ref(reinterpret_cast<ChunkHeader*>(chunk.bytes)->check).store(check_word(filled));
  if (chunk.mapped) return {};
  HARL_TRY(with_descriptors([&]() -> Status {
    const UniqueFd fd = HARL_TRY(open_file(chunk.path, O_WRONLY));
    return write_at(fd.get(), filled, chunk.offset, chunk.path);
  }));
  if (std::exchange(chunk.spooled, false)) ::unlink(spool_path(chunk.path, chunk.offset).c_str());
  return {};
}

void ChunkSource::release(Chunk& chunk) {
  if (chunk.bytes != nullptr) ::munmap(chunk.bytes, chunk.capacity);
  chunk.bytes = nullptr;
}

}  // namespace harl
