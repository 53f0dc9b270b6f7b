//! What the import accounts leave for the cars, in watts that are offered to them.

use std::rc::Rc;

#[derive(Clone)]
pub struct Budget {
    /// By account.
    left_w: Vec<f64>,
    /// By car: each account that it is on, and how much of an offer counts against that.
    accounts: Rc<Vec<Vec<(usize, f64)>>>,
}

impl Budget {
    pub fn new(cars: usize) -> Self {
        Self { left_w: Vec::new(), accounts: Rc::new(vec![Vec::new(); cars]) }
    }

    /// `shares` are by car.
    pub fn open(&mut self, left_w: f64, shares: &[f64]) {
        let on_it =
            Rc::make_mut(&mut self.accounts).iter_mut().zip(shares).filter(|(_, it)| **it > 0.0);
        on_it.for_each(|(accounts, &share)| accounts.push((self.left_w.len(), share)));
        self.left_w.push(left_w);
    }

    /// Whether the car is on any account.
    pub fn limits(&self, car: usize) -> bool {
        !self.accounts[car].is_empty()
    }

    /// By account: the most that each phase of each of these cars can have of it.
    pub fn a_phase_w(&self, cars: &[usize], phases: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut counted = vec![0.0; self.left_w.len()];
        for &car in cars {
            self.accounts[car].iter().for_each(|&(it, share)| counted[it] += phases(car) * share);
        }
        self.left_w.iter().zip(counted).map(|(left_w, counted)| left_w / counted).collect()
    }

    /// The least of these values, one for each account, over the accounts that the car is on.
    pub fn least_for(&self, car: usize, by_account: &[f64]) -> f64 {
        self.accounts[car].iter().map(|&(it, _)| by_account[it]).fold(f64::INFINITY, f64::min)
    }

    /// The most that the car can have by itself.
    pub fn for_one_w(&self, car: usize) -> f64 {
        let most_w = self.accounts[car].iter().map(|&(it, share)| self.left_w[it] / share);
        most_w.fold(f64::INFINITY, f64::min)
    }

    pub fn spend(&mut self, car: usize, watts: f64) {
        self.accounts[car].iter().for_each(|&(it, share)| self.left_w[it] -= watts * share);
    }
}
