#pragma once

#include "rt/control/command.hpp"

namespace tomoloop {

/// A live loop's settings in their layers: the scanner file, the calibration, `--set`, and `configure` commands.
/// All that makes one throws InputError.
class Configuration {
 public:
  /// Reads the calibration file that `given` names.
  explicit Configuration(const Settings& given);

  [[nodiscard]] const Scanner& scanner() const noexcept { return scanner_; }

  /// What a `configure` or `reload_calibration` command makes of it.
  [[nodiscard]] Configuration changed_by(const Command& command) const;

 private:
  void resolve_layers(bool reload);

  Settings given_;
  Settings configured_;  ///< Those and the commands'.
  Scanner scanner_;
};

}  // namespace tomoloop
