#include "shim/core/small_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "runtime/base/log.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/libc.hpp"

namespace harl::shim {
namespace {

constinit std::atomic<std::uint64_t> sharing_count = 0;

std::uint64_t end_of(const Call& call) {
  const off_t offset = call.offset >= 0 ? call.offset : REAL(lseek)(call.fd, 0, SEEK_CUR);
  return static_cast<std::uint64_t>(std::max<off_t>(offset, 0)) + call.total();
}

// Every thread that is in a call on the description holds a reference, as each descriptor does.
bool used_by_caller_alone(const Description& description) {
  int descriptors = 0;
  int references = 0;
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) {
    const Ref found = lookup(fd);
    if (!found || &*found != &description) continue;
    ++descriptors;
    references = found.count() - 1;
  }
  return references == descriptors + 1;
}

}  // namespace

void note_sharing() {
  sharing_count.fetch_add(1);
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) note_sharing(fd);
}

void note_sharing(int fd) {
  if (const Ref description = lookup(fd)) description->note_shared(fd);
}

std::uint64_t sharings() { return sharing_count.load(); }

bool stays_small(const Placement& placement, int fd, std::uint64_t size) {
  const std::uint64_t cap = placement.options.small_limit;
  if (cap == 0 || size > cap) return false;
  return size == 0 || Gauge::of(fd)
                          .map([&](Gauge* gauge) { return size <= gauge->move_out_above(fd, cap); })
                          .value_or(true);
}

bool belongs_back(PlacedFile& file, int fd, std::uint64_t size) {
  const std::uint64_t cap = options_of(file.state().pointer().handle).small_limit;
  Gauge* gauge = size < cap ? Gauge::of(fd).value_or(nullptr) : nullptr;
  if (gauge == nullptr || size >= gauge->move_back_below(fd, cap)) return false;
  gauge->note_move(fd);
  return true;
}

void move_back_if_small(PlacedFile& file, int fd, std::uint64_t size) {
  if (!belongs_back(file, fd, size)) return;
  if (const Status restored = restore(fd); !restored) log::info(describe(restored.error()));
}

void before_small_write(Description& description, const Call& call) {
  SmallFile& small = *description.small;
  if (!description.writable() || end_of(call) <= small.safe_until.load()) return;
  const int saved = errno;
  const Section section;
  const std::uint64_t end = end_of(call);
  const std::uint64_t threshold =
      small.gauge->move_out_above(call.fd, small.placement->options.small_limit);
  // The threshold moves, so a file looks at it again each time it has doubled.
  small.safe_until.store(end <= threshold ? std::min(2 * end, threshold) : 2 * end);
  if (end > threshold && small.opened_at == sharings()) {
    std::shared_ptr<PlacedFile> store;  // a deleted file's is freed once no one holds it
    description.switch_to_placed(call.fd, [&]() -> Status {
      if (!used_by_caller_alone(description)) return fail(EBUSY, "another thread is using it");
      description.gate = Gate();
      Status placed = [&]() -> Status {
        const Gate alone = HARL_TRY(Gate::try_alone(small.gate, description.path()));
        look_up_all();
        store = HARL_TRY(place_open(call.fd, *small.placement));
        return {};
      }();
      if (placed) small.safe_until.store(0);  // for when it has come back
      if (placed)
        small.gauge->note_move(call.fd);
      else
        description.gate = Gate::share(small.gate, description.path()).value_or(Gate());
      return placed;
    });
  }
  errno = saved;
}

void after_small_close(Description& description) {
  const SmallFile& small = *description.small;
  description.gate = Gate();
  const Result<UniqueFd> named = open_file(description.path(), O_PATH | O_NOFOLLOW);
  const Result<struct stat> status =
      named.and_then([](const UniqueFd& fd) { return stat_of(fd.get(), ""); });
  if (!status || status->st_ino != small.inode || !S_ISREG(status->st_mode) ||
      stays_small(*small.placement, named->get(), static_cast<std::uint64_t>(status->st_size))) {
    return;
  }
  look_up_all();
  if (close_would_drop_locks(*status) || read_pointer(named->get()).value_or(Pointer()).has_value())
    return;
  const Result<Gate> alone = Gate::try_alone(small.gate, description.path());
  const Result<UniqueFd> fd = alone.and_then([&](const Gate& /*held*/) {
    return open_file(proc_path(named->get()), O_RDWR | O_NONBLOCK);
  });
  if (fd && place(fd->get(), *small.placement)) small.gauge->note_move(fd->get());
}

}  // namespace harl::shim
