#include "bench/emulator/server.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <memory>

#include "bench/emulator/operations.hpp"

namespace harl::bench {

Status serve_device(const std::string& profile_name, const std::string& backing,
                    const std::string& mount_point) {
  const auto* profile = std::ranges::find(kProfiles, profile_name, &Profile::name);
  if (profile == kProfiles.end()) return fail(EINVAL, "there is no profile " + profile_name);

  umask(0);  // the kernel applies the caller's
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }

  Volume volume;
  volume.root = HARL_TRY(open_file(backing, O_PATH | O_DIRECTORY));
  const fuse_lowlevel_ops operations = volume_operations();
  fuse_args arguments{};
  fuse_opt_add_arg(&arguments, "harl-bench");
  fuse_opt_add_arg(&arguments, ("-odefault_permissions,fsname=harl-" + profile_name).c_str());
  const std::unique_ptr<fuse_session, decltype(&fuse_session_destroy)> session(
      fuse_session_new(&arguments, &operations, sizeof operations, &volume), fuse_session_destroy);
  fuse_opt_free_args(&arguments);
  if (!session || fuse_set_signal_handlers(session.get()) != 0 ||
      fuse_session_mount(session.get(), mount_point.c_str()) != 0) {
    return fail(EIO, "cannot mount " + mount_point);
  }

  const UniqueFd null(open("/dev/null", O_WRONLY));
  dup2(null.get(), STDOUT_FILENO);
  {
    Queue queue(*profile);
    volume.queue = &queue;
    fuse_session_loop(session.get());
  }
  fuse_session_unmount(session.get());
  fuse_remove_signal_handlers(session.get());
  return {};
}

}  // namespace harl::bench
