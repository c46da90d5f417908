#include "recon/iterative/ray_system.hpp"

#include "recon/kernels/posed/posed_pair.hpp"

namespace tomoloop {
namespace {

/// Wagner's lambda is the open beam, here over its mean. A bad pixel has the weight of the good one before it.
class OpenBeam {
 public:
  OpenBeam(const Scanner& scanner, Backend& backend, size_t size)
      : backend_(backend),
        layout_(scanner.detector),
        staged_(scanner.recon.weighted ? size : 0),
        beam_(staged_.empty() ? nullptr : backend.allocate<float>(size, Memory::device, "the statistical weights")) {}

  /// `row_at` gives the detector's row for each of `rows`, and `place_of` a column's and row's place in a view. A ray
  /// that is multiplied by one of the `cosines` has less noise.
  template <class RowAt, class PlaceOf>
  void set(const FlatField& field, int rows, const RowAt& row_at, const PlaceOf& place_of,
           std::span<const float> cosines) noexcept {
    if (beam_ == nullptr) return;
    double sum = 0;
    std::ranges::fill(staged_, 0.F);
    for (int row = 0; row < rows; ++row) {
      const float* gains = &field.gain[static_cast<size_t>(row_at(row)) * layout_.stride];
      float beam = 0;
      for (int column = 0; column < layout_.columns; ++column) {
        if (gains[column] > 0) beam = 1 / gains[column];
        staged_[place_of(column, row)] = beam;
        sum += beam;
      }
    }
    const double mean = sum > 0 ? sum / (static_cast<double>(layout_.columns) * rows) : 1;
    for (size_t n = 0; n < staged_.size(); ++n) {
      const float cosine = cosines.empty() ? 1 : cosines[n];
      staged_[n] = static_cast<float>(staged_[n] / (mean * cosine * cosine));
    }
    backend_.upload(staged_, beam_);
  }

  [[nodiscard]] const float* values() const noexcept { return beam_; }

 private:
  Backend& backend_;
  ViewLayout layout_;
  std::vector<float> staged_;
  float* beam_;
};

class UprightRays final : public RaySystem {
 public:
  UprightRays(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views, const ProjectorPlan& plan,
              size_t places)
      : views_(views),
        measured_(plan.measured),
        rays_size_(plan.rays_size() * plan.ray_sets()),
        rays_(backend.allocate<float>(places * rays_size_, Memory::device, "the views' residuals")),
        projector_(backend.make_projector(plan)),
        residuals_(backend.make_residuals(plan)),
        open_beam_(scanner, backend, measured_.size()),
        gathered_(plan.max_views) {}

  void begin_scan() noexcept override { residuals_->begin_scan(); }

  void set_flat_field(const FlatField& field) noexcept override {
    const int rows = measured_.rows.count;
    open_beam_.set(
        field, rows, [&](int row) { return measured_.detector_row(row); },
        [&](size_t column, int row) { return column * rows + row; }, measured_.cone_cosines);
  }

  SliceRange met_by(std::span<const Member> /*views*/, SliceRange slices) noexcept override { return slices; }

  void find_residuals(std::span<const Member> members, const SlabRingBuffer& volume, SliceRange slices,
                      int pass) noexcept override {
    const auto views = gather(members, slices);
    projector_->forward(volume, slices, views);
    residuals_->weigh(views, open_beam_.values(), pass);
    projector_->prepare(views);
  }

  void update(std::span<const Member> members, const Step& step, const SlabRingBuffer& volume,
              SliceRange slices) noexcept override {
    projector_->update(gather(members, slices), step, volume, slices);
  }

  ResidualNorms norms(int pass) noexcept override { return residuals_->norms(pass); }

 private:
  std::span<const RayView> gather(std::span<const Member> members, SliceRange slices) noexcept {
    std::ranges::transform(members, gathered_.begin(), [&](const Member& view) {
      return RayView{upright_pose(view.entry->angle_deg, view.entry->z - static_cast<double>(slices.in_slabs().first)),
                     views_.measured(views_.slot(view.entry->index)), rays_ + view.place * rays_size_};
    });
    return std::span(gathered_).first(members.size());
  }

  const ViewRingBuffer& views_;
  MeasuredPlan measured_;
  size_t rays_size_;
  float* rays_;
  std::unique_ptr<ProjectorPair> projector_;
  std::unique_ptr<Residuals> residuals_;
  OpenBeam open_beam_;
  std::vector<RayView> gathered_;
};

class PosedRays final : public RaySystem {
 public:
  PosedRays(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views, const PosedPlan& plan, size_t places)
      : views_(views),
        values_size_(plan.layout.view_size() * (plan.weighted ? 2 : 1)),
        values_(backend.allocate<float>(places * values_size_, Memory::device, "the views' residuals")),
        pair_(scanner, plan, backend),
        open_beam_(scanner, backend, plan.layout.view_size()),
        gathered_(plan.max_views) {}

  void begin_scan() noexcept override { pair_.begin_scan(); }

  void set_flat_field(const FlatField& field) noexcept override {
    const ViewLayout& layout = pair_.plan().layout;
    open_beam_.set(field, layout.rows, std::identity(),
                   [&](int column, size_t row) { return row * layout.stride + column; }, {});
  }

  SliceRange met_by(std::span<const Member> members, SliceRange slices) noexcept override {
    return pair_.touched(gather(members, slices), slices);
  }

  void find_residuals(std::span<const Member> members, const SlabRingBuffer& volume, SliceRange slices,
                      int pass) noexcept override {
    const auto views = gather(members, slices);
    pair_.forward(volume, slices, views);
    pair_.weigh(views, slices, open_beam_.values(), pass);
  }

  void update(std::span<const Member> members, const Step& step, const SlabRingBuffer& volume,
              SliceRange slices) noexcept override {
    pair_.update(gather(members, slices), step, volume, slices);
  }

  ResidualNorms norms(int pass) noexcept override { return pair_.norms(pass); }

 private:
  std::span<const PosedView> gather(std::span<const Member> members, SliceRange slices) noexcept {
    std::ranges::transform(members, gathered_.begin(), [&](const Member& view) {
      return PosedView{
          pair_.rays_of(view.entry->geometry, view.entry->z - static_cast<double>(slices.in_slabs().first)),
          views_.measured(views_.slot(view.entry->index)), values_ + view.place * values_size_};
    });
    return std::span(gathered_).first(members.size());
  }

  const ViewRingBuffer& views_;
  size_t values_size_;
  float* values_;
  PosedPair pair_;
  OpenBeam open_beam_;
  std::vector<PosedView> gathered_;
};

}  // namespace

std::unique_ptr<RaySystem> make_ray_system(const Scanner& scanner, Backend& backend, const ViewRingBuffer& views,
                                           const ProjectorLoad& load, size_t places) {
  if (scanner.poses.are_free())
    return std::make_unique<PosedRays>(scanner, backend, views, plan_posed(scanner, load), places);
  return std::make_unique<UprightRays>(scanner, backend, views, plan_projector(scanner, load), places);
}

}  // namespace tomoloop
