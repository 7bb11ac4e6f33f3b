// Descriptors that the library keeps open inside a program.
#pragma once

#include <atomic>
#include <functional>

#include "runtime/base/files.hpp"

namespace harl {

// A descriptor that is opened on demand and given up whenever the program wants its number or the
// room. It sits high in the table, out of the way of the numbers that programs choose.
class HeldFd {
 public:
  using Opener = std::function<Result<UniqueFd>()>;

  // Keeps the descriptor open, under its present number, for one operation.
  class Pin {
   public:
    Pin() = default;
    Pin(Pin&& other) noexcept : owner_(std::exchange(other.owner_, nullptr)), fd_(other.fd_) {}
    Pin& operator=(Pin&& other) noexcept {
      std::swap(owner_, other.owner_);
      std::swap(fd_, other.fd_);
      return *this;
    }
    ~Pin() {
      if (owner_ != nullptr) owner_->pins_.fetch_sub(1, std::memory_order_release);
    }
    [[nodiscard]] int fd() const { return fd_; }
    explicit operator bool() const { return fd_ >= 0; }

   private:
    friend class HeldFd;
    explicit Pin(HeldFd& owner) : owner_(&owner) {
      owner.pins_.fetch_add(1);
      fd_ = owner.fd_.load();
    }
    HeldFd* owner_ = nullptr;
    int fd_ = -1;
  };

  // With `before_close`, it is given up only when the program wants its very number. That function
  // must not use a HeldFd.
  explicit HeldFd(Opener opener, void (*before_close)(int fd) = nullptr)
      : opener_(std::move(opener)), before_close_(before_close) {}
  ~HeldFd();
  HeldFd(const HeldFd&) = delete;
  HeldFd& operator=(const HeldFd&) = delete;

  // Empty if the descriptor is not open now. Takes no lock and needs no Section.
  Pin pin_if_open() { return Pin(*this); }
  Result<Pin> pin();

  // Gives each holder a descriptor that its opener would have given. Several cost fewer calls
  // together than one by one.
  struct Opened {
    HeldFd* holder;
    UniqueFd fd;
  };
  static void adopt(std::span<Opened> opened);
  void adopt(UniqueFd fd);

  // Closes those that are not in use. The next pin() opens them afresh.
  static void close(std::span<HeldFd* const> holders);

  // Closes it in a forked child, without `before_close`: the parent goes on using it.
  void disinherit();

  // Closes one that is not in use. False if there is none, or no more than `keep`.
  static bool give_one_back(std::size_t keep = 0);

  // Makes sure that a few descriptors are held, so that I/O can go on when the program has taken
  // all the rest. EMFILE if it has done so already.
  static Status keep_reserve();
  static constexpr std::size_t kReserve = 4;

  // Has the kernel make room for the high numbers. That is instant while the process has one
  // thread, and stalls it for some 15 ms once it has more, as every MPI rank does.
  static void grow_table();

  // Whether `fd` may be held. Needs no Section.
  static bool may_hold(int fd) { return fd >= lowest_.load(std::memory_order_relaxed); }

  // Closes those numbered `first` to `last`, once their operations end. False if there was none.
  static bool vacate(int first, int last);

  // Forgets the pins of threads that a forked child does not have.
  static void after_fork();

  // For a forked child in which their numbers may have been closed or reused. Closes nothing.
  static void forget_all();

 private:
  int take_if_idle();
  bool close_if_idle();

  static inline constinit std::atomic<int> lowest_ = 0x7fffffff;
  Opener opener_;
  void (*before_close_)(int);
  std::atomic<int> fd_ = -1;
  std::atomic<int> pins_ = 0;
};

}  // namespace harl
