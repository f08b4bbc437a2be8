// The model of speed.py for TMB: Poisson counts, one covariate, and a Matern field that is AR(1) over years.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(count);
  DATA_VECTOR(cover);
  DATA_SPARSE_MATRIX(projector);
  DATA_SPARSE_MATRIX(mass);
  DATA_SPARSE_MATRIX(stiffness);
  DATA_SPARSE_MATRIX(squared);
  PARAMETER(intercept);
  PARAMETER(slope);
  PARAMETER(log_kappa);
  PARAMETER(log_sd);
  PARAMETER(memory);
  PARAMETER_ARRAY(field);  // nodes by years, with unit variance

  Type kappa2 = exp(2 * log_kappa);
  Eigen::SparseMatrix<Type> precision = (kappa2 * mass + Type(2) * stiffness + squared / kappa2) / Type(4 * M_PI);
  vector<Type> stacked = field.vec();
  Type energy = field.cols() > 1
      ? density::SEPARABLE(density::AR1(tanh(memory)), density::GMRF(precision))(field)
      : density::GMRF(precision)(stacked);
  vector<Type> rate = exp(intercept + slope * cover + exp(log_sd) * (projector * stacked.matrix()).array());
  return energy - dpois(count, rate, true).sum();
}
