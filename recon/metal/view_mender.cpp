#include "recon/metal/view_mender.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

/// Key views that are projected together lie within so many slices of each other.
constexpr int kSpread = 4;

ProjectorPlan plan_projection(const MetalPlan& plan) {
  Scanner scanner = plan.scout;
  scanner.recon = {};
  const int slices = round_up(plan.crossed(0).count() + 2 * kSpread + 2, kLanes) + kLanes;
  return plan_projector(scanner, {.max_views = kMaxBatch, .max_slices = slices, .passes = 1},
                        {0, scanner.detector.rows});
}

}  // namespace

ViewMender::ViewMender(const Scanner& solved, const MetalPlan& plan, Backend& backend, const Scout& scout,
                       const MetalModel& model)
    : plan_(plan),
      backend_(backend),
      scout_(scout),
      model_(model),
      layout_(solved.detector),
      lead_(round_up<int64_t>(plan.kept_slices + 2 * plan.crossed(0).count(), kLanes)),
      projection_(plan_projection(plan)),
      projector_(backend.make_projector(projection_)),
      kernels_(backend.make_image_kernels({plan.bins.columns, 1, plan.bins.columns})),
      rays_(backend.allocate<float>(kMaxBatch * projection_.rays_size(), Memory::device, "the metal's rays")),
      staged_(std::max(plan.scout.volume.slice_voxels() * kLanes, layout_.view_size())) {
  const Volume& grid = plan.scout.volume;
  const ImageStack image(plan.bins.columns, plan.bins.rows, plan.bins.columns);
  for (size_t n = 0; n < volumes_.size(); ++n) {
    volumes_[n] = {nullptr, grid.nx, grid.ny, kLanes, projection_.max_slices / kLanes};
    volumes_[n].voxels = backend.allocate<float>(volumes_[n].size(), Memory::device, "the model of the metal");
    images_[n] = backend.allocate<float>(kMaxBatch * image.size(), Memory::device, "the metal's rays");
  }
  for (int row = 0; row < layout_.rows; ++row) {
    for (int column = 0; column < layout_.columns; ++column)
      staged_[static_cast<size_t>(row) * layout_.stride + column] =
          static_cast<float>(1 / cone_cosine(solved, column, row));
  }
  auto* secants = backend.allocate<float>(layout_.view_size(), Memory::device, "the metal's rays");
  backend.upload(std::span(staged_).first(layout_.view_size()), secants);
  mending_ = {Coarser::of_bins(image, plan.bins), images_[0], images_[1], secants};
  if (projection_.measured.flip_rows) {
    mending_.coarser.first_row = static_cast<float>(image.rows - 1) - mending_.coarser.first_row;
    mending_.coarser.row_step *= -1;
  }
  keys_.reserve(kMaxBatch);
  gathered_.reserve(kMaxBatch);
}

/// Keys lie two of the scout's steps apart, and on both sides of any break.
void ViewMender::choose_keys(std::span<const View> views) noexcept {
  const auto turned = [&](size_t from, size_t to) {
    return std::abs(std::remainder(views[to].pose.angle_deg - views[from].pose.angle_deg, 360));
  };
  const double farthest_deg = 2.1 * std::abs(plan_.scout.trajectory.step_deg);
  keys_.assign(1, 0);
  mending_.keys[0] = {0, 0, 0};
  for (size_t n = 1; n < views.size(); ++n) {
    const size_t last = keys_.back();
    const bool can_wait = n + 1 < views.size() && turned(last, n + 1) <= farthest_deg &&
                          std::abs(views[n + 1].pose.z_mm - views[last].pose.z_mm) <= plan_.scout.volume.slice_mm;
    if (can_wait) continue;
    const auto key = static_cast<int>(keys_.size());
    for (size_t between = last + 1; between < n; ++between)
      mending_.keys[between] = {
          key - 1, key, static_cast<float>(std::min(turned(last, between) / std::max(turned(last, n), 1e-9), 1.0))};
    mending_.keys[n] = {key, key, 0};
    keys_.push_back(n);
  }
}

void ViewMender::upload_slab(int64_t first, size_t volume) noexcept {
  const size_t voxels = plan_.scout.volume.slice_voxels();
  std::array<const float*, kLanes> sources = {};
  for (int lane = 0; lane < kLanes; ++lane) {
    const MetalModel::Slice& slice = model_.at(first + lane - lead_);
    if (volume == 0 ? slice.is_known : slice.has_metal)
      sources[lane] = (volume == 0 ? slice.prior : slice.metal).data();
  }
  float* to = staged_.data();
  for (size_t voxel = 0; voxel < voxels; ++voxel) {
    for (const float* source : sources) *to++ = source != nullptr ? source[voxel] : 0;
  }
  backend_.upload(std::span(staged_).first(voxels * kLanes), volumes_[volume].slab(first));
}

void ViewMender::upload(SliceRange slices) noexcept {
  const SliceRange slabs = slices.in_slabs();
  const bool goes_on = slabs.first >= uploaded_.first && slabs.first <= uploaded_.end;
  if (goes_on && slices.end <= uploaded_.end) return;
  for (int64_t first = goes_on ? uploaded_.end / kLanes * kLanes : slabs.first; first < slabs.end; first += kLanes) {
    for (size_t n = 0; n < volumes_.size(); ++n) upload_slab(first, n);
  }
  const int64_t oldest = slabs.end - int64_t{volumes_[0].slabs} * kLanes;
  uploaded_ = {std::max(goes_on ? uploaded_.first : slabs.first, oldest),
               std::clamp(model_.end() + lead_, slices.end, slabs.end)};
}

void ViewMender::project(std::span<const View> views, size_t first_key, size_t end_key) noexcept {
  const auto position = [&](size_t key) {
    return std::max(scout_.position_of(views[keys_[key]].pose.z_mm) + static_cast<double>(lead_),
                    kSpread + 1 - plan_.reach.low);
  };
  SliceRange slices = plan_.crossed(position(first_key));
  for (size_t key = first_key; key < end_key; ++key) {
    const SliceRange own = plan_.crossed(position(key));
    slices = {std::min(slices.first, own.first), std::max(slices.end, own.end)};
  }
  upload(slices);
  gathered_.clear();
  for (size_t key = first_key; key < end_key; ++key) {
    gathered_.push_back(
        {upright_pose(views[keys_[key]].pose.angle_deg, position(key) - static_cast<double>(slices.in_slabs().first)),
         nullptr, rays_ + gathered_.size() * projection_.rays_size()});
  }
  const ImageStack& image = mending_.coarser.stack;
  const StridedBox turned{{static_cast<int>(gathered_.size()), image.rows, image.columns},
                          {projection_.rays_size(), 1, static_cast<size_t>(projection_.ray_stride())}};
  for (size_t n = 0; n < volumes_.size(); ++n) {
    projector_->forward(volumes_[n], slices, gathered_);
    backend_.gather(rays_ + 1, turned, images_[n] + first_key * image.size());
  }
}

void ViewMender::mend(const ViewBatch& batch, float starved) noexcept {
  choose_keys(batch.views);
  const auto z_mm = [&](size_t key) { return batch.views[keys_[key]].pose.z_mm; };
  for (size_t first = 0, end = 0; first < keys_.size(); first = end) {
    while (end < keys_.size() && !(std::abs(z_mm(end) - z_mm(first)) > kSpread * plan_.scout.volume.slice_mm)) ++end;
    project(batch.views, first, end);
  }
  mending_.starved = starved;
  kernels_->mend(batch.pixels, {layout_, batch.views.size()}, mending_);
}

}  // namespace tomoloop
