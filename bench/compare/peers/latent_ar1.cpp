// The joint density of a stationary AR(1) state and its counts or returns, for TMB's Laplace fit.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(counts);
  DATA_VECTOR(y);
  DATA_MATRIX(design);
  PARAMETER_VECTOR(slopes);
  PARAMETER_VECTOR(dynamics);  // atanh(phi), log(sigma)
  PARAMETER_VECTOR(state);

  const Type phi = tanh(dynamics(0)), sigma = exp(dynamics(1));
  const vector<Type> level = design * slopes;
  Type density = 0;
  for (int k = 0; k < y.size(); k++) {
    if (k == 0) {
      density += dnorm(state(k), Type(0), sigma / sqrt(1 - phi * phi), true);
    } else {
      density += dnorm(state(k), phi * state(k - 1), sigma, true);
    }
    const Type e = level(k) + state(k);
    density += counts ? dpois(y(k), exp(e), true) : dnorm(y(k), Type(0), exp(e / 2), true);
  }
  return -density;
}
