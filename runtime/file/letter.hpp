// A number and one descriptor, as a message on a Unix socket. Allocates nothing.
#pragma once

#include <sys/socket.h>

#include <array>
#include <cstring>

#include "runtime/base/files.hpp"

namespace harl {

class Letter {
 public:
  Letter() = default;
  Letter(const Letter&) = delete;
  Letter& operator=(const Letter&) = delete;

  bool send(int socket, int fd) {
    *header() = {CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(CMSG_DATA(header()), &fd, sizeof fd);
    return ::sendmsg(socket, &message_, MSG_NOSIGNAL) > 0;
  }

  // Empty if no letter has come. `flags` are those of recvmsg.
  UniqueFd receive(int socket, int flags) {
    int fd = -1;
    if (::recvmsg(socket, &message_, flags | MSG_CMSG_CLOEXEC) > 0 &&
        header()->cmsg_type == SCM_RIGHTS && header()->cmsg_len == CMSG_LEN(sizeof fd))
      std::memcpy(&fd, CMSG_DATA(header()), sizeof fd);
    return UniqueFd(fd);
  }

  std::uint64_t number = 0;

 private:
  cmsghdr* header() { return reinterpret_cast<cmsghdr*>(enclosure_.data()); }

  iovec vector_{&number, sizeof number};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> enclosure_ = {};
  msghdr message_{nullptr, 0, &vector_, 1, enclosure_.data(), CMSG_LEN(sizeof(int)), 0};
};

}  // namespace harl
