//! What passes no limit, whatever the load does and whatever the utility asks.

use sitewatt_sdk::Request;

use crate::GridLimit;
use crate::feeder::Feeder;
use crate::hold::tighten;
use crate::signals::least;

impl GridLimit {
    /// By device, for when the site's meter is lost.
    pub fn without_meter(&self) -> Vec<Request> {
        let (config, devices) = (&self.config, &self.devices);
        let inverters = devices.all[..devices.chargers().start].iter();
        let fewest = inverters.map(|it| it.wiring.phases).reduce(f64::min).unwrap_or(1.0);
        let by_phase_w = config.phase_export_limit_a.map(|amps| amps * self.nominal_v * fewest);
        let export_w =
            least([config.export_limit_w, by_phase_w, self.signals.strictest_export_w()]);
        let limits_import = config.import_limit_w.or(config.phase_import_limit_a).is_some()
            || self.signals.limit_import();
        let pv = devices.pv_ratings.iter().map(|pv| {
            let total_w = export_w.map(|export_w| config.fallback_pv_w.unwrap_or(export_w));
            let max = total_w.map(|total_w| total_w * pv.rated_w / devices.rated_pv_w());
            Request { max, ..Request::NOTHING }
        });
        let (min, max) = (limits_import.then_some(0.0), export_w.map(|_| 0.0));
        let batteries = devices.batteries().map(|_| Request { min, max, ..Request::NOTHING });
        let max = limits_import.then_some(config.fallback_charger_w);
        let chargers = devices.chargers().map(|_| Request { max, ..Request::NOTHING });
        pv.chain(batteries).chain(chargers).collect()
    }

    /// By device, for when this plugin cannot run.
    pub fn without_plugin(&self) -> Vec<Request> {
        let mut requests = self.without_meter();
        self.feeders.iter().for_each(|feeder| self.keep_within_fuse(feeder, &mut requests));
        requests
    }

    /// Batteries rest. PV shares the fuse by rating, and chargers share it equally.
    fn keep_within_fuse(&self, feeder: &Feeder, requests: &mut [Request]) {
        let (Some(circuit), Some(fuse_a)) = (&feeder.circuit, feeder.limits_a[0]) else { return };
        let (devices, volts) = (&self.devices, self.nominal_v);
        let fed = |kind: std::ops::Range<usize>| kind.filter(|&it| feeder.feeds[it]);
        let phases = |device: usize| devices.all[device].wiring.phases;
        let rated_w = |pv: usize| devices.pv_ratings[pv].rated_w;
        let pv_a: f64 = fed(devices.pv()).map(|pv| rated_w(pv) / phases(pv) / volts).sum();
        for pv in fed(devices.pv()).filter(|_| pv_a > fuse_a) {
            tighten(&mut requests[pv], Request::max(rated_w(pv) * fuse_a / pv_a));
        }
        fed(devices.batteries())
            .for_each(|it| tighten(&mut requests[it], Request::between(0.0, 0.0)));
        let each_a = (fuse_a - circuit.other_load_a) / fed(devices.chargers()).count() as f64;
        for car in fed(devices.chargers()) {
            let most_w = self.config.fallback_charger_w.min(each_a * volts * phases(car));
            tighten(&mut requests[car], Request::max(most_w));
        }
    }
}
