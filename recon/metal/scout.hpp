#pragma once

#include "recon/metal/segmenter.hpp"
#include "recon/streaming/method.hpp"

namespace tomoloop {

/// A coarse reconstruction that runs ahead of the real one. It always makes FBP's slices, and looks for metal in those.
/// Only near metal does it iterate, with weights that leave out the rays which metal has starved or hardened.
class Scout final : private SliceChoice, private SliceSink {
 public:
  /// Takes the scout's slices in order, in host memory. One that is far from all metal is empty.
  class Receiver {
   public:
    virtual ~Receiver() = default;
    virtual void add(int64_t slice, std::span<const float> voxels) noexcept = 0;
  };

  /// `plan` and `receiver` must outlive it. Views have the layout `input`.
  Scout(const MetalPlan& plan, const ViewLayout& input, Backend& backend, Receiver& receiver);

  void begin_scan() noexcept;

  /// It has published all slices after a batch without a next view.
  void add(const ViewBatch& batch) noexcept;

  /// How many slices a table position lies past slice 0.
  [[nodiscard]] double position_of(double z_mm) const noexcept;

  /// It has looked for metal in the slices before this one.
  [[nodiscard]] int64_t looked_end() const noexcept { return looked_end_; }
  [[nodiscard]] bool has_seen_metal(SliceRange slices) const noexcept;

 private:
  class Tap;

  void look(const SlabRingBuffer& volume, int64_t first_published, int64_t end) noexcept override;
  [[nodiscard]] bool wants_any(SliceRange slices) const noexcept override;
  float* take_slice() noexcept override { return nullptr; }
  void publish(float* /*pixels*/, const SliceInfo& /*info*/) noexcept override {}
  void hand_over(const StagedSlice& slice) noexcept;
  void flush(const View* next) noexcept;

  const MetalPlan& plan_;
  Backend& backend_;
  Receiver& receiver_;
  ViewLayout input_;
  ViewLayout layout_;
  Segmenter segmenter_;
  std::unique_ptr<ImageKernels> kernels_;
  float* binned_;
  std::vector<float> even_gains_;
  std::vector<float> voxels_;  ///< Room for a slab.
  std::vector<char> seen_;     ///< Whether each of the latest slices has metal, as a ring buffer.
  std::vector<View> views_;
  SliceOutlet outlet_;
  std::unique_ptr<Solver> solver_;

  int64_t views_end_ = 0;
  int64_t first_published_ = 0;  ///< The solver's own number of slice 0.
  int64_t looked_end_ = 0;
  bool starts_pass_ = false;  ///< A view that was not taken did.
};

}  // namespace tomoloop
