import java.util.UUID;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;

/** A pool runs tasks; prints who ran each, in order of arrival, and the seconds that passed. */
public class Pool {
    public static void main(String[] args) throws InterruptedException {
        long start = System.nanoTime();
        var pool = Executors.newScheduledThreadPool(3);
        Runnable task = () -> System.out.println(
                Thread.currentThread().getName() + " " + UUID.randomUUID() + " " + new Object().hashCode());
        for (int i = 0; i < 6; i++) {
            pool.schedule(task, i == 0 ? Long.parseLong(args[0]) : 0, TimeUnit.SECONDS);
        }
        pool.shutdown();
        pool.awaitTermination(2, TimeUnit.HOURS);
        System.out.println((System.nanoTime() - start) / 1e9);
    }
}
