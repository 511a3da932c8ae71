        # A new farm waits here for its readings. `kubectl cp -c readings` can bring them.
        - name: readings
          <<: *confined
          command:
            - sh
            - -c
            - |
              until [ -e "$1/state/state.db" ] || windmesh check "$1" >/dev/null 2>&1; do
                echo "Waiting for readings. To see why, run: windmesh check $1"
                sleep 15
              done
            - sh
            - @folder
