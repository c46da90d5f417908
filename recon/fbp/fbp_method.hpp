#pragma once

#include "recon/streaming/method.hpp"

namespace tomoloop {

/// What FBP's slices are for.
enum class FbpUse {
  result,    ///< They are final.
  start,     ///< An iterative method starts from them.
  previews,  ///< They are only shown, and an iterative method starts from zero.
};

/// What FBP costs and needs when its slices are the result.
MethodPlan plan_fbp(const Scanner& scanner);

/// FBP on a StreamingSolver's buffers. The result of a circular scan needs no such buffers: see FbpSolver.
std::unique_ptr<AnalyticMethod> make_streaming_fbp(const MethodContext& context, FbpUse use);

}  // namespace tomoloop
