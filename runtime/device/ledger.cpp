#include "runtime/device/ledger.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "runtime/base/clock.hpp"
#include "runtime/base/text.hpp"

namespace harl {
namespace {

constexpr std::string_view kStart = "harl-ledger 1 ";
constexpr std::uint64_t kWritersByte = 1;

}  // namespace

Result<Ledger> Ledger::open(const Folder& folder, const std::string& name, Wait wait) {
  Result<UniqueFd> fd = folder.open(name, O_RDWR);
  if (!fd && fd.error().code == ENOENT) {
    const uid_t owner = folder.owner().value_or(effective_user());
    fd = folder.create(name, {owner, static_cast<gid_t>(-1)});
    if (!fd && fd.error().code == EEXIST) fd = folder.open(name, O_RDWR);
  }
  Ledger ledger;
  ledger.fd_ = HARL_TRY(std::move(fd));
  ledger.path_ = folder.path(name);
  ledger.wait_ = wait;
  HARL_TRY(ledger.lock(F_WRLCK, 0));
  ledger.unlock_ = {folder.file_system(), ledger.fd_.get()};
  ledger.shared_ = folder.file_system().shared;
  HARL_TRY(refresh(folder.file_system(), ledger.fd_.get(), Fresh::data, ledger.path_));
  std::string line(kStart.size() + 16, '\0');
  HARL_TRY(read_at(ledger.fd_.get(), line, 0, ledger.path_));
  // The ledger is only a sum of what the records say, so a damaged one restarts and fsck mends it.
  ledger.booked_ = parse_number(line.substr(kStart.size()), 16).value_or(0);
  return ledger;
}

Status Ledger::lock(short type, std::uint64_t byte) {
  const std::uint64_t until = monotonic_ns() + 2 * kSecond;
  for (useconds_t pause = 50; monotonic_ns() < until; pause = std::min(2 * pause, 5000U)) {
    Status locked = lock_byte(fd_.get(), type, byte, wait_ == Wait::for_good, path_);
    if (locked || locked.error().code != EAGAIN) return locked;
    ::usleep(pause);
  }
  return fail(EAGAIN,
              text("another process keeps ", path_, " locked; try again when it has gone on"));
}

Status Ledger::set(std::uint64_t booked) {
  if (booked == booked_) return {};
  HARL_TRY(write_at(fd_.get(), text(kStart, to_hex(booked), "\n"), 0, path_));
  if (shared_) HARL_TRY(send_writes(fd_.get(), path_));
  booked_ = booked;
  return {};
}

Status Ledger::keep_while_writing() {
  HARL_TRY(lock(F_RDLCK, kWritersByte));
  return lock_byte(fd_.get(), F_UNLCK, 0, false, path_);
}

Status Ledger::await_writers() { return lock(F_WRLCK, kWritersByte); }

}  // namespace harl
