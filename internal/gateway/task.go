package gateway

import (
	"context"
	"reflect"
	"slices"
	"sync"
	"time"
)

// task is some goroutines that stop together.
type task struct {
	cancel context.CancelFunc
	done   chan struct{}
}

// startTask runs each function until the task is stopped. They report their
// faults as events and return only then, so their errors say nothing.
func startTask(runs ...func(context.Context) error) *task {
	ctx, cancel := context.WithCancel(context.Background())
	t := &task{cancel: cancel, done: make(chan struct{})}
	var running sync.WaitGroup
	for _, run := range runs {
		running.Go(func() { _ = run(ctx) })
	}
	go func() {
		running.Wait()
		close(t.done)
	}()
	return t
}

// stopAll ends tasks and waits for them, but no longer than patience: a stalled
// card can hold a goroutine for ever. A nil task is stopped already.
func stopAll(patience time.Duration, tasks ...*task) {
	tasks = slices.DeleteFunc(tasks, func(t *task) bool { return t == nil })
	for _, t := range tasks {
		t.cancel()
	}
	timeout := time.After(patience)
	for _, t := range tasks {
		select {
		case <-t.done:
		case <-timeout:
			return
		}
	}
}

// part is a task that is restarted when its settings change.
type part[Settings any] struct {
	*task
	settings Settings
}

const restartPatience = 2 * time.Second

// keep makes the part run with settings. With zero settings it does not run.
func (p *part[Settings]) keep(settings Settings, run func(context.Context) error) {
	if reflect.DeepEqual(p.settings, settings) {
		return
	}
	stopAll(restartPatience, p.task)
	p.task, p.settings = nil, settings
	if !reflect.ValueOf(settings).IsZero() {
		p.task = startTask(run)
	}
}
