//! Step 1: the power law `g(x) = μ·x^β` nearest to a profile's steps, by least squares in the log domain.

use crate::model::{BitRate, Profile};

/// For a whole link, with load counted in units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fit {
    pub mu: f64,
    pub beta: f64,
    /// The greatest ratio between the watts of neighbouring states.
    pub sigma: f64,
    /// The greatest factor between the power law and the steps, from one unit to the top rate.
    pub gap: f64,
    pub crosses_every_step: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FitError {
    #[error("the unit must be above zero and below the profile's top rate, {0}")]
    Unit(BitRate),
    #[error("its {0} state draws no power, and the fit needs the logarithm of the watts")]
    NoPower(BitRate),
}

/// One step of `f` in the log domain: `v = ln y` from `w = from` to `w = to`.
struct Step {
    from: f64,
    to: f64,
    v: f64,
}

impl Fit {
    pub fn new(profile: &Profile, unit: BitRate) -> Result<Self, FitError> {
        let top = profile.rate(profile.top());
        if unit == BitRate::ZERO || unit.as_f64() >= top.as_f64() {
            return Err(FitError::Unit(top));
        }
        if let Some(state) = profile.states.iter().find(|state| state.watts.0 <= 0.0) {
            return Err(FitError::NoPower(state.rate));
        }
        let (mut steps, mut end) = (Vec::new(), 0.0);
        for state in profile.states.iter().filter(|state| state.rate > unit) {
            let to = (state.rate.as_f64() / unit.as_f64()).ln();
            steps.push(Step { from: std::mem::replace(&mut end, to), to, v: (2.0 * state.watts.0).ln() });
        }

        // Centred on the middle of [0, end], the two normal equations come apart.
        let mean = steps.iter().map(|step| step.v * (step.to - step.from)).sum::<f64>() / end;
        let moment = |step: &Step| (step.v - mean) * (step.to - step.from) * (step.from + step.to - end) / 2.0;
        let beta = steps.iter().map(moment).sum::<f64>() * 12.0 / end.powi(3);
        let ln_mu = mean - beta * end / 2.0;

        let errors = || steps.iter().map(|step| [step.from, step.to].map(|w| ln_mu + beta * w - step.v));
        Ok(Self {
            mu: ln_mu.exp(),
            beta,
            sigma: profile.states.windows(2).map(|pair| pair[1].watts.0 / pair[0].watts.0).fold(1.0, f64::max),
            gap: errors().flatten().map(f64::abs).fold(0.0, f64::max).exp(),
            crosses_every_step: errors().all(|[start, end]| start <= 1e-12 && end >= -1e-12),
        })
    }

    pub fn is_convex(&self) -> bool {
        self.beta >= 1.0 - 1e-12
    }

    /// Why the paper's guarantee does not hold for this fit, if it does not.
    pub fn objection(&self) -> Option<String> {
        if !self.is_convex() {
            Some(format!("beta is {:.3}, so power is concave in the load and the relaxation is not convex", self.beta))
        } else if self.beta <= 1.0 + 1e-12 || self.beta > 3.0 {
            Some(format!("beta is {:.3}, outside (1, 3]", self.beta))
        } else {
            (!self.crosses_every_step).then(|| "the power law does not cross every step".to_owned())
        }
    }
}
