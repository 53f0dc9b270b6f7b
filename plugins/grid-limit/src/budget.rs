//! What the import accounts leave for the cars, in watts that are offered to them.

#[derive(Clone, Default)]
pub struct Budget {
    /// By account.
    left_w: Vec<f64>,
    /// By account and car: how much of an offer counts against it.
    shares: Vec<Vec<f64>>,
}

impl Budget {
    pub fn open(&mut self, left_w: f64, shares: Vec<f64>) {
        self.left_w.push(left_w);
        self.shares.push(shares);
    }

    /// Whether the car is on any account.
    pub fn limits(&self, car: usize) -> bool {
        self.shares.iter().any(|shares| shares[car] > 0.0)
    }

    /// By account: the most that each phase of each of these cars can have of it.
    pub fn a_phase_w(&self, cars: &[usize], phases: impl Fn(usize) -> f64) -> Vec<f64> {
        let counted = |shares: &[f64]| cars.iter().map(|&it| phases(it) * shares[it]).sum::<f64>();
        self.left_w.iter().zip(&self.shares).map(|(left_w, it)| left_w / counted(it)).collect()
    }

    /// The least of these values, one for each account, over the accounts that the car is on.
    pub fn least_for(&self, car: usize, by_account: &[f64]) -> f64 {
        let on = by_account.iter().zip(&self.shares).filter(|(_, shares)| shares[car] > 0.0);
        on.map(|(value, _)| *value).fold(f64::INFINITY, f64::min)
    }

    /// The most that the car can have by itself.
    pub fn for_one_w(&self, car: usize) -> f64 {
        let on = self.left_w.iter().zip(&self.shares).filter(|(_, shares)| shares[car] > 0.0);
        on.map(|(left_w, shares)| left_w / shares[car]).fold(f64::INFINITY, f64::min)
    }

    pub fn spend(&mut self, car: usize, watts: f64) {
        self.left_w
            .iter_mut()
            .zip(&self.shares)
            .for_each(|(left_w, it)| *left_w -= watts * it[car]);
    }
}
