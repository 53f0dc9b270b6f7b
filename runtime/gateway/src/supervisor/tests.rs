use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::*;

fn supervisor() -> (Supervisor, UnboundedReceiver<Command>) {
    let (commands, inbox) = unbounded_channel();
    (Supervisor::new(commands), inbox)
}

fn alarms(inbox: &mut UnboundedReceiver<Command>) -> Vec<String> {
    let message = |command| match command {
        Command::Alarm(Alarm::TaskFailed(_), message) => message,
        _ => None,
    };
    std::iter::from_fn(|| inbox.try_recv().ok()).filter_map(message).collect()
}

#[test]
fn the_first_essential_thread_to_panic_is_the_one_that_is_named() {
    let (supervisor, _) = supervisor();
    for name in ["store", "cycle"] {
        supervisor.essential_thread(name, move || panic!("in {name}")).unwrap().join().unwrap();
    }
    assert_eq!(supervisor.failure(), Some("its `store` thread panicked: in store"));
}

#[test]
fn an_essential_thread_may_end_only_at_a_stop() {
    for (stopping, failure) in
        [(true, None), (false, Some("its `store` thread ended unexpectedly"))]
    {
        let (supervisor, _) = supervisor();
        if stopping {
            supervisor.expect_ends();
        }
        supervisor.essential_thread("store", || ()).unwrap().join().unwrap();
        assert_eq!(supervisor.failure(), failure);
    }
}

#[tokio::test]
async fn a_task_that_panics_or_ends_is_restarted_with_an_alarm_until_the_stop() {
    let ((supervisor, mut inbox), mut runs) = (supervisor(), 0);
    let task = || {
        runs += 1;
        let (run, supervisor) = (runs, supervisor.clone());
        async move {
            match run {
                1 => panic!("a test's"),
                2 => {}
                _ => supervisor.expect_ends(),
            }
        }
    };
    supervisor.clone().keep_running("audit", task).await;
    let since = "the gateway's task `audit` had to be restarted, since it";
    let expected = [format!("{since} panicked: a test's"), format!("{since} ended unexpectedly")];
    assert_eq!((runs, alarms(&mut inbox), supervisor.failure()), (3, expected.into(), None));
}

#[test]
fn work_that_is_survived_raises_an_alarm_only_if_it_panics() {
    let (supervisor, mut inbox) = supervisor();
    assert_eq!(supervisor.survive("store", || 1), Some(1));
    assert_eq!(supervisor.survive::<()>("store", || panic!("a test's")), None);
    assert_eq!((alarms(&mut inbox).len(), supervisor.failure()), (1, None));
}
