#include "runtime/file/lock_box.hpp"

#include <sys/socket.h>
#include <sys/un.h>

#include <map>
#include <mutex>

#include "runtime/base/text.hpp"
#include "runtime/file/letter.hpp"

namespace harl::lock_box {
namespace {

constexpr int kSocketType = SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK;

void take_in_from(int socket);

struct Box {
  std::mutex mutex;  // guards the locks, and nothing is taken under it
  std::multimap<std::uint64_t, LockKeeper> locks;
  std::atomic<std::uint64_t> process = 0;
  HeldFd socket{[this] { return make_socket(process.load()); }, &take_in_from};
};

Box& box() {
  static auto* const instance = new Box;
  return *instance;
}

// An abstract name, which goes with its socket.
sockaddr_un address_of(std::uint64_t process) {
  sockaddr_un address{AF_UNIX, {}};
  text("harl-", to_hex(process)).copy(address.sun_path + 1, sizeof address.sun_path - 1);
  return address;
}

void take_in_from(int socket) {
  const int saved = errno;
  const std::lock_guard lock(box().mutex);
  while (const UniqueFd connection{::accept4(socket, nullptr, nullptr, SOCK_CLOEXEC)}) {
    ::shutdown(connection.get(), SHUT_RD);  // a sender that is slower than us gets an error
    Letter letter;
    if (const UniqueFd lock_fd = letter.receive(connection.get(), MSG_DONTWAIT))
      box().locks.emplace(letter.number, LockKeeper(lock_fd.get()));
  }
  errno = saved;
}

}  // namespace

void keep(std::uint64_t entry, LockKeeper lock) {
  const std::lock_guard guard(box().mutex);
  box().locks.emplace(entry, std::move(lock));
}

void move(std::uint64_t from, std::uint64_t to) {
  take_in();
  const std::lock_guard lock(box().mutex);
  while (auto moved = box().locks.extract(from)) box().locks.emplace(to, std::move(moved.mapped()));
}

void drop(std::uint64_t entry, bool may_be_waiting) {
  if (may_be_waiting) take_in();
  const std::lock_guard lock(box().mutex);
  box().locks.erase(entry);
}

Result<UniqueFd> make_socket(std::uint64_t process) {
  UniqueFd socket(::socket(AF_UNIX, kSocketType, 0));
  const sockaddr_un address = address_of(process);
  if (!socket ||
      ::bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      ::listen(socket.get(), SOMAXCONN) != 0) {
    return fail(errno);
  }
  return socket;
}

bool listen_as(std::uint64_t process) {
  if (box().process.load() != process) replace_socket(process, {});
  return box().socket.pin().has_value();
}

bool send(std::uint64_t process, std::uint64_t entry, int fd) {
  const sockaddr_un address = address_of(process);
  Letter letter;
  letter.number = entry;
  for (int attempt = 0; attempt < 3; ++attempt) {
    const UniqueFd socket(::socket(AF_UNIX, kSocketType, 0));
    if (::connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0)
      return false;
    if (letter.send(socket.get(), fd)) return true;
  }
  return false;
}

void take_in() {
  if (const HeldFd::Pin pin = box().socket.pin_if_open()) take_in_from(pin.fd());
}

void replace_socket(std::uint64_t process, UniqueFd socket) {
  box().socket.disinherit();
  box().process.store(process);
  if (socket) box().socket.adopt(std::move(socket));
}

}  // namespace harl::lock_box
