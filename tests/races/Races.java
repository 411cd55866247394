import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;

/** Concurrency bugs in Java, each with a mended twin. Usage: races-java list | CASE racy|mended */
public class Races {
    static boolean mended;

    static void together(Runnable... bodies) throws InterruptedException {
        List<Thread> threads = new ArrayList<>();
        for (Runnable body : bodies) threads.add(new Thread(body));
        for (Thread thread : threads) thread.start();
        for (Thread thread : threads) thread.join();
    }

    static void check(boolean ok, String otherwise) {
        if (!ok) throw new AssertionError(otherwise);
    }

    /** The map is thread-safe, but a get and a put are two steps. */
    static void getThenPut() throws InterruptedException {
        Map<String, Integer> counts = new ConcurrentHashMap<>();
        Runnable count = () -> {
            for (int i = 0; i < 5; i++) {
                if (mended) counts.merge("word", 1, Integer::sum);
                else counts.put("word", counts.getOrDefault("word", 0) + 1);
            }
        };
        together(count, count, count);
        check(counts.get("word") == 15, "a count is lost");
    }

    /** A synchronized list does not protect its iterators. */
    static void unlockedIteration() throws InterruptedException {
        List<Integer> first = new ArrayList<>(List.of(1, 2, 3, 4));
        List<Integer> listeners = mended ? new CopyOnWriteArrayList<>(first) : Collections.synchronizedList(first);
        together(() -> {
            for (int listener : listeners) check(listener > 0, "no such listener");
        }, () -> listeners.add(5));
    }

    static class Version {
        int number;

        synchronized int number() { return number; }

        synchronized void raiseTo(int least) { number = Math.max(number, least); }

        synchronized void catchUpWith(Version other) { raiseTo(other.number()); }
    }

    /** Each of two objects calls the other from a synchronized method. */
    static void monitorCycle() throws InterruptedException {
        Version a = new Version(), b = new Version();
        if (mended) together(() -> a.raiseTo(b.number()), () -> b.raiseTo(a.number()));
        else together(() -> a.catchUpWith(b), () -> b.catchUpWith(a));
    }

    static volatile boolean loaded;

    /** The flag is tested outside the monitor, so the notification may come before the wait. */
    static void missedNotify() throws InterruptedException {
        Object monitor = new Object();
        together(() -> {
            while (!loaded) {
                synchronized (monitor) {
                    try {
                        if (!mended || !loaded) monitor.wait();
                    } catch (InterruptedException e) {
                        throw new AssertionError(e);
                    }
                }
            }
        }, () -> {
            synchronized (monitor) {
                loaded = true;
                monitor.notifyAll();
            }
        });
    }

    public static void main(String[] args) throws InterruptedException {
        Thread.setDefaultUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
        });
        if (args.length == 1 && args[0].equals("list")) {
            System.out.println("get-then-put\nunlocked-iteration\nmonitor-cycle\nmissed-notify");
            return;
        }
        mended = args.length == 2 && args[1].equals("mended");
        switch (mended || args.length == 2 && args[1].equals("racy") ? args[0] : "") {
            case "get-then-put" -> getThenPut();
            case "unlocked-iteration" -> unlockedIteration();
            case "monitor-cycle" -> monitorCycle();
            case "missed-notify" -> missedNotify();
            default -> {
                System.err.println("usage: races-java list | CASE racy|mended");
                System.exit(64);
            }
        }
    }
}
