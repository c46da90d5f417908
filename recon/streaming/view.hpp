#pragma once

#include "config/poses/orbit_fit.hpp"
#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// A projection that arrived, with its pose filled in.
struct View {
  int64_t index = 0;
  Pose pose = {};
  bool starts_pass = false;  ///< The helix goes on from here after a stop, and does not join up with the view before.
  /// Of the detector that the solver sees, with z counted from the table position. Only free poses need it.
  ViewGeometry geometry = {};
  OrbitFit fit = {};
};

/// Corrected views on their way to the solver.
struct ViewBatch {
  std::span<const View> views;  ///< Their numbers rise.
  float* pixels = nullptr;      ///< In device memory, as a ViewLayout. Whoever gets the batch may overwrite them.
  const View* next = nullptr;   ///< The view after the batch; null after the scan's last view.
};

/// Takes a scan's corrected views: a view stage, or the solver after the last stage.
class ViewReceiver {
 public:
  virtual ~ViewReceiver() = default;

  virtual void begin_scan() noexcept = 0;

  /// Gives the flat field of the views from here on, for statistical weights.
  virtual void set_flat_field(const FlatField& field) noexcept = 0;

  /// Device memory in which the next batch saves it a copy; null if any will do.
  [[nodiscard]] virtual float* room() noexcept { return nullptr; }

  virtual void add(const ViewBatch& batch) noexcept = 0;
};

}  // namespace tomoloop
