#pragma once

#include <optional>

#include "recon/correction/ring_removal.hpp"

namespace tomoloop {

/// After which step views can be dumped.
enum class Stage { none, corrected, rings, filtered, reshaped };

inline ViewLayout layout_after(const Scanner& scanner, Stage stage) {
  return ViewLayout(stage == Stage::reshaped ? as_solved(scanner).detector : scanner.detector);
}

/// Takes slices, gets frames' memory back, and may take a copy of each view at one stage.
class ReconSink : public SliceSink {
 public:
  virtual void recycle(std::byte* pixels) noexcept = 0;

  /// Between a batch's correction and the rest of its work.
  virtual void note_corrected() noexcept {}

  [[nodiscard]] virtual Stage dumped_stage() const noexcept { return Stage::none; }

  /// Waits for room for a view in that stage's ViewLayout, and takes it back filled.
  virtual float* take_view() noexcept { return nullptr; }
  virtual void dump(float* /*view*/) noexcept {}
};

/// What lies between the corrector and the solver, as far as it is asked for:
///
///     rings -> filters -> crop, bin and extend
class ViewStages {
 public:
  ViewStages(const Scanner& scanner, Backend& backend, int batch, Solver& solver);

  void begin_scan() noexcept;
  void set_flat_field(const FlatField& field) noexcept;

  /// As `Solver::add`, which it ends in. It overwrites `corrected`.
  void add(std::span<const View> views, float* corrected, const View* next, ReconSink& sink) noexcept;

 private:
  void pass_on(std::span<const View> views, float* corrected, const View* next, ReconSink& sink) noexcept;
  void offer_dump(Stage stage, const float* views, size_t count, ReconSink& sink) noexcept;

  ViewLayout layout_;
  ViewLayout solved_;
  Reshape reshape_;
  std::vector<ImageFilter> filters_;
  Backend& backend_;
  Solver& solver_;
  std::optional<RingRemoval> rings_;
  std::unique_ptr<ImageKernels> kernels_;
  float* reshaped_ = nullptr;
  std::vector<float> gains_;  ///< Of the reshaped pixels, for statistical weights.
};

}  // namespace tomoloop
