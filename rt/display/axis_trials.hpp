#pragma once

#include <memory>
#include <thread>

#include "recon/snapshot/snapshot.hpp"
#include "rt/display/update_signal.hpp"

namespace tomoloop {

/// Reconstructs the kept sinogram with other axis positions, one at a time, on a thread of its own.
class AxisTrials {
 public:
  struct Trial {
    double axis_column = 0;
    std::atomic<bool> done = false;  ///< The members below may be read once this is set.
    Volume grid;
    Image slice;  ///< In the volume's units.
    std::string error;
  };

  AxisTrials(Scanner scanner, Snapshot& snapshot, UpdateSignal& updated)
      : scanner_(std::move(scanner)), snapshot_(snapshot), updated_(updated) {}

  /// Starts a trial; null while another is under way. The update signal is raised when it is done.
  std::shared_ptr<const Trial> start(double axis_column);

 private:
  void run(Trial& trial) const;

  Scanner scanner_;
  Snapshot& snapshot_;
  UpdateSignal& updated_;
  std::shared_ptr<Trial> latest_;
  std::jthread thread_;
};

}  // namespace tomoloop
