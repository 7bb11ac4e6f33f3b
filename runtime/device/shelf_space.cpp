#include "runtime/device/shelf_space.hpp"

#include <sys/vfs.h>
#include <unistd.h>

#include <limits>

#include "runtime/base/clock.hpp"
#include "runtime/base/log.hpp"

namespace harl {
namespace {

// Copies of equal benefit must not evict each other, or a data set that does not fit would be
// copied again in every pass and never be read.
constexpr double kClearlyLess = 0.8;
constexpr double kHoursToHalveWorth = 4;
constexpr double kAnyWorth = std::numeric_limits<double>::infinity();

// One more than an outdated copy is worth, so that the least of benefits can take its place.
double worth_of(std::uint64_t benefit) { return static_cast<double>(benefit) + 1; }

double worth_of(const ShelvedCopy& copy, std::uint64_t now) {
  const double hours = static_cast<double>(now - std::min(now, copy.used_ns)) / kHour;
  if (copy.condition == ShelvedCopy::Condition::current)
    return worth_of(copy.header.benefit) / (1 + hours / kHoursToHalveWorth);
  const bool may_be_in_the_making = copy.record.empty() && copy.used_ns + 60 * kSecond > now;
  return may_be_in_the_making ? std::numeric_limits<double>::max() : 0;
}

// One device, or else all the SSDs.
using Scope = std::optional<std::uint32_t>;

std::uint64_t bytes_in(const Shelf& shelf, Scope scope, const std::vector<std::uint64_t>& bytes) {
  std::uint64_t sum = 0;
  for (std::uint32_t device = 0; device < bytes.size(); ++device) {
    if (scope ? device == *scope : shelf.is_ssd(device)) sum += bytes[device];
  }
  return sum;
}

// The copies on a shelf, those of least worth first.
class Eviction {
 public:
  explicit Eviction(const Shelf& shelf) : shelf_(shelf), copies_(shelf.list()) {
    std::ranges::stable_sort(copies_, {}, [&](const auto& copy) { return worth_of(copy, now_); });
  }

  [[nodiscard]] std::uint64_t held(Scope scope) const {
    std::uint64_t sum = 0;
    for (const ShelvedCopy& copy : copies_) sum += bytes_in(shelf_, scope, copy.bytes);
    return sum;
  }

  // Frees so many bytes from copies worth less than `limit`, or nothing if they hold too few. Since
  // listing is slow, more copies of about the last one's worth go too, up to a sixteenth of all.
  bool free(Scope scope, std::uint64_t bytes, double limit, const Id& spared = {}) {
    const std::uint64_t ample = bytes + held(scope) / 16;
    std::vector<ShelvedCopy*> chosen;
    std::uint64_t freed = 0;
    for (ShelvedCopy& copy : copies_) {
      const double worth = worth_of(copy, now_);
      const std::uint64_t own = bytes_in(shelf_, scope, copy.bytes);
      if (worth >= limit) break;
      if (own == 0 || (spared != Id() && copy.header.data == spared)) continue;
      if (freed >= bytes && freed + own > ample) break;
      chosen.push_back(&copy);
      if (freed < bytes && freed + own >= bytes) limit = std::min(limit, worth / kClearlyLess + 1);
      freed += own;
    }
    if (freed < bytes) return false;
    for (ShelvedCopy* copy : chosen) {
      const Status removed = copy->remove();
      log::best_effort(removed);
      if (removed) copy->bytes.clear();
    }
    return true;
  }

 private:
  const Shelf& shelf_;
  const std::uint64_t now_ = tick_ns();
  std::vector<ShelvedCopy> copies_;
};

// The bytes by which the device would fall short of the free space that copies leave to others.
std::uint64_t lack_of_space(const Device& device, std::uint64_t bytes) {
  struct statfs space {};
  if (bytes == 0 || ::statfs(device.path.c_str(), &space) != 0 || space.f_blocks == 0) return 0;
  const auto unit = static_cast<std::uint64_t>(space.f_frsize);
  const std::uint64_t needed = bytes + std::min(space.f_blocks * unit / 10, 8 * kGiB);
  return needed - std::min(needed, space.f_bavail * unit);
}

std::string path_in(const Shelf& shelf, std::string_view name) {
  return shelf.folder(shelf.homes().front()).path(text(copies_subfolder(shelf.workspace), name));
}

// It holds at least what the copies take of the SSDs. Only listing them lowers it.
Result<Ledger> copies_ledger(const Shelf& shelf) {
  const std::uint32_t home = shelf.homes().front();
  const auto open = [&] {
    return Ledger::open(shelf.folder(home), copies_subfolder(shelf.workspace) + "ledger",
                        Ledger::Wait::briefly);
  };
  Result<Ledger> ledger = open();
  return ledger || ledger.error().code == EAGAIN ? std::move(ledger)
                                                 : shelf.prepare(home).and_then(open);
}

// What placed files leave of the capacity.
Result<std::uint64_t> capacity_for_copies(const Shelf& shelf) {
  if (!shelf.capacity || shelf.is_local) return shelf.capacity.value_or(UINT64_MAX);
  const Ledger placed = HARL_TRY(
      Ledger::open(shelf.folder(shelf.homes().front()), shelf.workspace, Ledger::Wait::briefly));
  return *shelf.capacity - std::min(*shelf.capacity, placed.booked());
}

// Spares all processes the listing that has just found no room for such a benefit.
class FullNote {
 public:
  explicit FullNote(const Shelf& shelf) : path_(path_in(shelf, "full")) {}

  [[nodiscard]] bool refuses(std::uint64_t benefit) const {
    const std::string line = read_file(path_, kKiB).value_or("");
    std::string_view rest = line;
    const std::uint64_t until = parse_number(take_until(rest, ' ')).value_or(0);
    return tick_ns() < until && until < tick_ns() + kHour && benefit <= parse_number(rest);
  }

  // Listing then takes at most a hundredth of the time.
  void leave(std::uint64_t benefit, std::uint64_t listing_ns) const {
    const std::uint64_t until = tick_ns() + std::clamp(100 * listing_ns, kSecond, kHour / 2);
    log::best_effort(replace_unsynced(path_, text(until, " ", benefit)));
  }

 private:
  const std::string path_;
};

// Requires the ledger, which it corrects.
Status evict_for(const Shelf& shelf, const RoomRequest& request, std::uint64_t capacity,
                 Ledger& ledger) {
  const auto no_room = [] { return fail(ENOSPC, "there is no room for more copies"); };
  const FullNote note(shelf);
  if (note.refuses(request.benefit)) return no_room();
  HARL_TRY(ledger.await_writers());
  const std::uint64_t start = monotonic_ns();
  Eviction eviction(shelf);
  const auto free = [&](Scope scope, std::uint64_t bytes) {
    return bytes == 0 ||
           eviction.free(scope, bytes, kClearlyLess * worth_of(request.benefit), request.data);
  };
  const std::uint64_t wanted = eviction.held({}) + bytes_in(shelf, {}, request.bytes);
  bool fits = free({}, wanted - std::min(wanted, capacity));
  for (std::uint32_t device = 0; fits && device < request.bytes.size(); ++device)
    fits = free(device, lack_of_space(shelf.devices[device], request.bytes[device]));
  HARL_TRY(ledger.set(eviction.held({})));
  if (fits) return {};
  note.leave(request.benefit, monotonic_ns() - start);
  return no_room();
}

}  // namespace

bool has_free_space(const Shelf& shelf, std::uint32_t device, std::uint64_t bytes) {
  return lack_of_space(shelf.devices[device], bytes) == 0;
}

Result<Booking> book_room(const Shelf& shelf, const RoomRequest& request) {
  bool has_space = true;
  for (std::uint32_t device = 0; device < request.bytes.size(); ++device)
    has_space = has_space && has_free_space(shelf, device, request.bytes[device]);
  const std::uint64_t on_ssds = bytes_in(shelf, {}, request.bytes);
  if (has_space && (!shelf.capacity || on_ssds == 0)) return Booking();

  Ledger ledger = HARL_TRY(copies_ledger(shelf));
  const std::uint64_t capacity = HARL_TRY(capacity_for_copies(shelf));
  // A new ledger knows nothing of copies that were made before there was a capacity.
  if (!has_space || ledger.booked() == 0 || ledger.booked() + on_ssds > capacity)
    HARL_TRY(evict_for(shelf, request, capacity, ledger));
  HARL_TRY(ledger.set(ledger.booked() + on_ssds));
  HARL_TRY(ledger.keep_while_writing());
  return Booking(std::move(ledger));
}

Status yield_capacity(const Shelf& shelf, bool recount) {
  if (!shelf.capacity || !shelf.folder(shelf.homes().front()).is_mine() ||
      ::access(path_in(shelf, "").c_str(), F_OK) != 0)
    return {};
  // Placed data does not wait for a filler that has been stopped.
  Result<Ledger> ledger = copies_ledger(shelf);
  const std::uint64_t capacity = HARL_TRY(capacity_for_copies(shelf));
  if (!recount && ledger && ledger->booked() != 0 && ledger->booked() <= capacity) return {};
  const Status is_exact = ledger.and_then([](Ledger& held) { return held.await_writers(); });
  Eviction eviction(shelf);
  if (const std::uint64_t held = eviction.held({}); held > capacity)
    eviction.free({}, held - capacity, kAnyWorth);
  return is_exact ? ledger->set(eviction.held({})) : is_exact;
}

bool yield_space(const Shelf& shelf, std::uint32_t device) {
  Eviction eviction(shelf);
  const std::uint64_t held = eviction.held(device);
  const std::uint64_t lack = std::max(lack_of_space(shelf.devices[device], 1), kMiB);
  return held > 0 && eviction.free(device, std::min(held, lack), kAnyWorth) &&
         eviction.held(device) < held;
}

}  // namespace harl
