// The .harl directory (docs/reference/formats/workspace.md).
#pragma once

#include <optional>
#include <string>

#include "runtime/device/shelf.hpp"
#include "runtime/workspace/config.hpp"

namespace harl {

// Where the workspace for a start directory is, or would be made.
struct WorkspaceSite {
  std::string directory;
  bool exists = false;
  std::string distrusted;  // another user's workspace that the search stopped at
};

// No workspace manages such a file.
bool is_kernel_file(std::string_view path);

// `named` is the value of HARL_DIR.
WorkspaceSite locate_workspace(const std::string& start, std::string_view named);

class Workspace {
 public:
  Workspace(std::string directory, Config config);

  // The workspace of the working directory or of HARL_DIR. Without one, the error says `harl init`.
  static Result<Workspace> find();

  // A directory without a config has the default one.
  static Result<Workspace> open(const std::string& directory);

  // Makes what is missing and keeps a config that is there. Any number of processes may race.
  [[nodiscard]] Status create() const;
  [[nodiscard]] Status save_config() const;

  [[nodiscard]] const Config& config() const { return config_; }
  [[nodiscard]] const std::string& directory() const { return directory_; }
  // The parent of directory(). Stored paths within it are relative to it.
  [[nodiscard]] const std::string& base() const { return base_; }

  [[nodiscard]] std::string config_path() const { return directory_ + "/config.toml"; }
  [[nodiscard]] std::string plan_path() const { return directory_ + "/plan.json"; }
  [[nodiscard]] std::string profiles_path() const { return directory_ + "/profiles.json"; }
  [[nodiscard]] std::string rules_path() const { return directory_ + "/rules.json"; }
  // The store's lock file.
  [[nodiscard]] std::string gate_path() const { return directory_ + "/gate"; }

  // This user's own part of the workspace, and the same made if need be and checked to be private.
  [[nodiscard]] std::string user_path() const;
  [[nodiscard]] Result<std::string> make_user_directory() const;

  // The roots and then the inputs.
  [[nodiscard]] const std::vector<std::string>& tops() const { return tops_; }

  // Whether a canonical path is under one of those, passes the globs and is none of HARL's, MPI's
  // or a version-control system's own.
  [[nodiscard]] bool manages(std::string_view path) const;

  // False only if the config treats alike all the paths that differ_only_in_digits() from this one.
  [[nodiscard]] bool may_tell_digits_apart(std::string_view path) const;

  // Whether it is under an input, and no root lies between the two.
  [[nodiscard]] bool is_input(std::string_view path) const;

  // Where copies may lie: in this process's local directory if it has one, and on the devices. New
  // ones go to the first.
  [[nodiscard]] std::vector<Shelf> shelves() const;
  [[nodiscard]] const std::string& local() const { return local_; }

  // How much of a managed path leads to one of tops() or to base(). Numbers there belong to the
  // place.
  [[nodiscard]] std::size_t fixed_length(std::string_view path) const;
  [[nodiscard]] std::string family_of(std::string_view path) const;

  // Fails, naming it, at the first device that is not mounted.
  [[nodiscard]] Status check_devices() const;

 private:
  std::string directory_;
  std::string base_;
  Config config_;
  std::vector<std::string> tops_;
  std::string local_;
};

}  // namespace harl
